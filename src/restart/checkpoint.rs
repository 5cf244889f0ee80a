//! A checkpoint and its file: what all agents share, and then their records.

use std::fmt::Display;
use std::fs::File;
use std::io::{self, Read, Write};
use std::path::Path;

use crc32fast::Hasher;

use super::bytes::{Cursor, Put};
use super::fingerprint::Fingerprint;
use super::{Restart, records};
use crate::backend::State;
use crate::compile::Instance;
use crate::error::{Error, ErrorKind, Result};
use crate::output::write_file;
use crate::ranks::Ranks;

pub(super) const MAGIC: &[u8; 8] = b"\x89CONSORT";
const VERSION: u32 = 1;
/// Every version has the magic, the version and the file's length first, and the checksum last.
const OPENING: usize = 20;
const CLOSING: usize = 4;

const MALFORMED: &str = "it is damaged: its parts do not fit together";

pub(crate) struct Checkpoint {
    fingerprint: Fingerprint,
    iterations: u64,
    /// By coupling.
    penalties: Vec<f64>,
    /// Each entry's value and price.
    entries: Vec<[f64; 2]>,
    has_slack: bool,
    /// One record for each agent, in any order, so those of several ranks can follow one another.
    records: Vec<u8>,
}

impl Checkpoint {
    /// Of the agents that `problem` holds. None if the iterations have diverged, and the state is not worth keeping.
    pub(super) fn new(problem: &Instance, fingerprint: Fingerprint, state: &State, iterations: u64) -> Option<Self> {
        let (point, penalties) = (&state.point, state.all_penalties(problem));
        let entries: Vec<_> = point.entries.iter().zip(&point.prices).map(|(&value, &price)| [value, price]).collect();
        let is_finite = entries.as_flattened().iter().chain(&penalties).all(|number| number.is_finite());
        let records = is_finite.then(|| records::write(problem, state)).flatten();
        let records = problem.ranks().everywhere(records.is_some()).then_some(records)??;
        Some(Self {
            fingerprint,
            iterations,
            penalties,
            entries,
            has_slack: problem.ranks().anywhere(!state.z.is_empty()),
            records,
        })
    }

    /// The first rank writes the file, with the records of all.
    pub fn save(&self, path: &Path, ranks: Ranks) -> Result<()> {
        let [bytes] = ranks.sum_of([self.records.len() as f64]);
        let mut is_collected = false;
        let content = |out: &mut dyn Write| {
            let (mut hasher, mut written) = (Hasher::new(), Ok(()));
            let mut put = |part: &[u8]| {
                hasher.update(part);
                written = std::mem::replace(&mut written, Ok(())).and_then(|()| out.write_all(part));
            };
            put(&self.head(bytes as usize));
            ranks.collect(&self.records, |_, records| put(records));
            is_collected = true;
            written.and_then(|()| out.write_all(&hasher.finalize().to_le_bytes()))
        };
        let saved = if ranks.is_first() { write_file(path, content) } else { Ok(()) };
        // The others send theirs, and do so even if the file could not be opened.
        if !is_collected {
            ranks.collect(&self.records, |_, _| {});
        }
        saved
    }

    /// All that comes before so many bytes of records.
    fn head(&self, records: usize) -> Vec<u8> {
        let mut head = MAGIC.to_vec();
        head.put_u32(VERSION);
        head.put_u64(0);
        self.fingerprint.write(&mut head);
        head.put_u64(self.iterations);
        head.put_u32(self.penalties.len() as u32);
        self.penalties.iter().for_each(|&penalty| head.put_f64(penalty));
        head.put_u32(self.entries.len() as u32);
        self.entries.as_flattened().iter().for_each(|&number| head.put_f64(number));
        head.put_u32(self.has_slack.into());
        let length = (head.len() + records + CLOSING) as u64;
        head[OPENING - 8..OPENING].copy_from_slice(&length.to_le_bytes());
        head
    }

    /// The state of the agents that `problem` holds, from the file at `path`.
    pub fn load(path: &Path, problem: &Instance) -> Result<Restart> {
        let file = File::open(path).map_err(|cause| match cause.kind() {
            io::ErrorKind::NotFound => refusal(path, "no such file"),
            _ => refusal(path, cause),
        })?;
        let checkpoint = Self::read(file).map_err(|cause| refusal(path, cause))?;
        if let Some(difference) = checkpoint.fingerprint.difference(&problem.context) {
            return Err(refusal(path, format_args!("it is of another problem: {difference}"))
                .with_note("after a change, `--warm-start` can start from an earlier answer"));
        }
        checkpoint.restart(problem).ok_or_else(|| refusal(path, MALFORMED))
    }

    pub(super) fn read(mut input: impl Read) -> Result<Self, String> {
        let mut bytes = Vec::new();
        input.by_ref().take(OPENING as u64).read_to_end(&mut bytes).map_err(|cause| cause.to_string())?;
        let mut opening = Cursor(match bytes.strip_prefix(MAGIC) {
            Some(rest) => rest,
            None if bytes.is_empty() => return Err("it is empty".to_owned()),
            None if bytes.starts_with(b"{") => {
                return Err("it is not a checkpoint; to start from an answer, use `--warm-start`".to_owned());
            }
            None => return Err("it is not a checkpoint".to_owned()),
        });
        let (version, length) = opening.u32().zip(opening.u64()).ok_or("it is damaged: it was cut short")?;
        // This reads past the stated length, so that a longer file is noticed.
        input.take(length).read_to_end(&mut bytes).map_err(|cause| cause.to_string())?;
        if (bytes.len() as u64) < length {
            return Err(format!("it is damaged: it was cut short, at {} of {length} bytes", bytes.len()));
        }
        let (content, checksum) = bytes.split_at(bytes.len() - CLOSING);
        if bytes.len() as u64 != length || crc32fast::hash(content).to_le_bytes() != checksum {
            return Err("it is damaged: its checksum does not match".to_owned());
        }
        if version != VERSION {
            return Err(format!("its format is {version}, and this version of Consort reads format {VERSION}"));
        }
        content.get(OPENING..).and_then(|body| Self::parse(Cursor(body))).ok_or_else(|| MALFORMED.to_owned())
    }

    fn parse(mut body: Cursor<'_>) -> Option<Self> {
        Some(Self {
            fingerprint: Fingerprint::read(&mut body)?,
            iterations: body.u64()?,
            penalties: body.list(8, |penalty| penalty.finite().filter(|&penalty| penalty > 0.0))?,
            entries: body.list(16, |entry| Some([entry.finite()?, entry.finite()?]))?,
            has_slack: body.u32().filter(|&flag| flag <= 1)? == 1,
            records: body.0.to_vec(),
        })
    }

    pub(super) fn restart(&self, problem: &Instance) -> Option<Restart> {
        if (self.entries.len(), self.penalties.len()) != (problem.entries.len(), problem.context.couplings.len()) {
            return None;
        }
        let mut point = problem.start();
        (point.entries, point.prices) = self.entries.iter().map(|&[value, price]| (value, price)).unzip();
        // A link that has no record keeps what it gets here.
        let mut state = State::at(problem, point, &self.penalties);
        for ((value, stored), entry) in state.point.entries.iter_mut().zip(&self.entries).zip(&problem.entries) {
            *value = stored[0].clamp(entry.low, entry.high);
        }
        if self.has_slack {
            state.add_slack();
        }
        records::read(problem, Cursor(&self.records), self.has_slack, &mut state)?;
        state.point = problem.with_tight_epigraphs(std::borrow::Cow::Owned(state.point)).into_owned();
        Some(Restart { state, iterations: self.iterations, warning: None })
    }
}

fn refusal(path: &Path, cause: impl Display) -> Error {
    let file = path.display().to_string();
    Error::new(ErrorKind::Data, format!("cannot resume from {file}: {cause}")).at(&file, None)
}
