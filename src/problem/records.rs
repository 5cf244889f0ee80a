//! The numbers of agents as a front end hands them over.

/// One agent's numbers.
#[derive(Clone, Debug, Default)]
pub(crate) struct Record {
    /// Low, high and start of each private variable.
    pub variables: Vec<f64>,
    /// Low, high and penalty of each row.
    pub rows: Vec<f64>,
    /// By pattern: the data of one pass after another.
    pub data: Vec<Vec<f64>>,
    /// The entry of each copy, and of each part.
    pub copied: Vec<u32>,
    pub added_to: Vec<u32>,
}

/// Agents of one shape. An agent's numbers are its variables', its rows' and its data, end to end.
#[derive(Default)]
pub(crate) struct Records {
    pub(super) agents: Vec<u32>,
    numbers: Table<f64>,
    entries: Table<u32>,
}

/// Items by agent and place.
#[derive(Default)]
struct Table<T> {
    /// One agent's after another, `stride` apart; or with a stride of 0, the first agent's.
    rows: Vec<T>,
    stride: usize,
    /// Then by place: those of all agents, if they differ.
    columns: Vec<Vec<T>>,
}

impl<T: Copy> Table<T> {
    #[inline(always)]
    fn get(&self, agent: usize, place: usize) -> T {
        let of_column = self.columns.get(place).and_then(|column| column.get(agent));
        *of_column.unwrap_or_else(|| &self.rows[agent * self.stride + place])
    }
}

impl Records {
    pub fn push(&mut self, member: usize, record: &Record) {
        self.agents.push(member as u32);
        let (numbers, entries) = (&mut self.numbers.rows, &mut self.entries.rows);
        [&record.variables, &record.rows].into_iter().chain(&record.data).for_each(|it| numbers.extend_from_slice(it));
        [&record.copied, &record.added_to].into_iter().for_each(|it| entries.extend_from_slice(it));
        if self.agents.len() == 1 {
            (self.numbers.stride, self.entries.stride) = (numbers.len(), entries.len());
        }
    }

    /// The `members` are like `first`, but for the `numbers` at some places, and the `entries` that are not empty.
    pub fn by_columns(
        members: &[u32],
        first: &Record,
        numbers: impl Iterator<Item = (usize, Vec<f64>)>,
        entries: Vec<Vec<u32>>,
    ) -> Self {
        let mut records = Self::default();
        records.push(0, first);
        let mut columns = vec![Vec::new(); records.numbers.stride];
        numbers.for_each(|(place, column)| columns[place] = column);
        Self {
            agents: members.to_vec(),
            numbers: Table { rows: records.numbers.rows, stride: 0, columns },
            entries: Table { rows: records.entries.rows, stride: 0, columns: entries },
        }
    }

    #[inline(always)]
    pub(super) fn number(&self, agent: usize, place: usize) -> f64 {
        self.numbers.get(agent, place)
    }

    #[inline(always)]
    pub(super) fn entry(&self, agent: usize, link: usize) -> u32 {
        self.entries.get(agent, link)
    }
}
