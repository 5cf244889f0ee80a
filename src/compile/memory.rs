//! The most memory that this process could get.

#[cfg(unix)]
use std::{fs, path::Path};

/// In bytes: the least of the process's limits, its control groups', and the machine's memory with as much again for swap.
#[cfg(unix)]
pub(super) fn available() -> f64 {
    let of_process = [libc::RLIMIT_AS, libc::RLIMIT_DATA].map(|resource| {
        let mut limit = libc::rlimit { rlim_cur: 0, rlim_max: 0 };
        // SAFETY: the call only writes to `limit`.
        (unsafe { libc::getrlimit(resource, &mut limit) } == 0).then_some(limit.rlim_cur as f64)
    });
    // SAFETY: the call takes no pointers.
    let [pages, page_size] =
        [libc::_SC_PHYS_PAGES, libc::_SC_PAGESIZE].map(|name| unsafe { libc::sysconf(name) } as f64);
    let limits = of_process.into_iter().chain([of_control_groups(Path::new("/")), Some(2.0 * pages * page_size)]);
    limits.flatten().filter(|&bytes| bytes > 0.0).fold(f64::INFINITY, f64::min)
}

/// The least limit from the process's own group up to the top, in version 2 or 1. A container sees only the lower part
/// of that path, mounted as the top.
#[cfg(unix)]
fn of_control_groups(root: &Path) -> Option<f64> {
    let memberships = fs::read_to_string(root.join("proc/self/cgroup")).unwrap_or_else(|_| "0::/".to_owned());
    let files = memberships.lines().filter_map(|line| {
        let (controllers, group) = line.split_once(':')?.1.split_once(':')?;
        let (mount, file) = match controllers {
            "" => ("sys/fs/cgroup", "memory.max"),
            _ if controllers.split(',').any(|name| name == "memory") => {
                ("sys/fs/cgroup/memory", "memory.limit_in_bytes")
            }
            _ => return None,
        };
        Some(Path::new(group.trim_start_matches('/')).ancestors().map(move |it| root.join(mount).join(it).join(file)))
    });
    files.flatten().filter_map(|file| fs::read_to_string(file).ok()?.trim().parse().ok()).reduce(f64::min)
}

/// Elsewhere an allocation that is too large fails, rather than being promised.
#[cfg(not(unix))]
pub(super) fn available() -> f64 {
    f64::INFINITY
}

#[cfg(all(test, unix))]
mod tests {
    use super::*;

    fn limit(memberships: &str, files: &[(&str, &str)]) -> Option<f64> {
        let root = tempfile::tempdir().unwrap();
        let groups = files.iter().map(|&(file, text)| (format!("sys/fs/cgroup/{file}"), text));
        for (file, text) in groups.chain([("proc/self/cgroup".to_owned(), memberships)]) {
            let path = root.path().join(file);
            fs::create_dir_all(path.parent().unwrap()).unwrap();
            fs::write(path, format!("{text}\n")).unwrap();
        }
        of_control_groups(root.path())
    }

    #[test]
    fn the_least_limit_on_the_path_of_control_groups_counts() {
        let nested = [
            ("slurm/memory.max", "9000"),
            ("slurm/job/memory.max", "4000"),
            ("slurm/job/step/memory.max", "max"),
            ("slurm/other/memory.max", "1000"),
        ];
        assert_eq!(limit("0::/slurm/job/step", &nested), Some(4000.0));
        assert_eq!(limit("0::/", &nested), None);
        assert_eq!(limit("0::/", &[("memory.max", "700")]), Some(700.0));

        let old = [
            ("memory/memory.limit_in_bytes", "9223372036854771712"),
            ("memory/job/memory.limit_in_bytes", "5000"),
            ("memory/job/step/memory.limit_in_bytes", "6000"),
            ("memory/other/memory.limit_in_bytes", "1000"),
        ];
        assert_eq!(limit("5:cpu,cpuacct:/other\n4:memory:/job/step\n0::/job", &old), Some(5000.0));
        assert_eq!(limit("4:memory:/docker/abc", &[("memory/memory.limit_in_bytes", "800")]), Some(800.0));
        assert_eq!(limit("nonsense", &old), None);
    }
}
