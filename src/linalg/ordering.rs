//! The order of elimination.

use super::{Entry, Lists};

/// The equations that may wait for the next variable. If many waited for one that they share, it would join them all.
const MAX_READY: usize = 4;
/// From this many unknowns, groups of them are ordered in their place, if this share of the groups has one size.
const FEWEST_MERGED: usize = 1000;
const EVEN_SHARE: f64 = 0.9;

/// An order of elimination.
pub(crate) struct Ordering {
    pub order: Vec<u32>,
    /// How many equations found no variable to give them a diagonal. They come last.
    pub unmatched: usize,
}

/// Orders the unknowns below `size` by approximate minimum degree (Amestoy, Davis and Duff), ignoring entries beyond
/// them. An unknown that `is_equation` has no diagonal of its own, so it waits for a neighbour to give it one.
pub(crate) fn fill_reducing_order(size: usize, entries: &[Entry], is_equation: impl Fn(usize) -> bool) -> Ordering {
    let neighbours = neighbours(size, entries);
    let groups = (size >= FEWEST_MERGED).then(|| indistinguishable(&neighbours));
    let order = if let Some(groups) = groups.filter(are_even) {
        let mut numbers = vec![u32::MAX; size];
        (0..groups.len()).for_each(|group| numbers[groups.get(group)[0] as usize] = group as u32);
        let mut merged = Lists { starts: vec![0], items: Vec::new() };
        for group in 0..groups.len() {
            let adjacent = neighbours.get(groups.get(group)[0] as usize).iter().map(|&other| numbers[other as usize]);
            merged.items.extend(adjacent.filter(|&number| number != u32::MAX));
            merged.starts.push(merged.items.len());
        }
        by_amd(&merged).into_iter().flat_map(|group| groups.get(group)).map(|&unknown| unknown as usize).collect()
    } else {
        by_amd(&neighbours)
    };
    delay_equations(&order, &neighbours, is_equation)
}

fn by_amd(neighbours: &Lists) -> Vec<usize> {
    let items: Vec<usize> = neighbours.items.iter().map(|&item| item as usize).collect();
    crate::stop::polling_beside(items.len(), (neighbours.starts.clone(), items), |(starts, items)| {
        let size = starts.len() - 1;
        amd::order(size, &starts, &items, &amd::Control::default()).map_or_else(|_| (0..size).collect(), |it| it.0)
    })
}

/// `amd` takes no weights, so it would misjudge the degrees among groups of different sizes.
fn are_even(groups: &Lists) -> bool {
    let usual = (groups.items.len() + groups.len() / 2) / groups.len();
    let count = (0..groups.len()).filter(|&group| groups.range(group).len() == usual).count();
    usual > 1 && count as f64 >= EVEN_SHARE * groups.len() as f64
}

/// The groups of unknowns with the same neighbours, such as the coordinates of one point, in the order of their firsts.
fn indistinguishable(neighbours: &Lists) -> Lists {
    let (mut groups, mut count): (Vec<u32>, u32) = (Vec::with_capacity(neighbours.len()), 0);
    for unknown in 0..neighbours.len() {
        // Each is its own neighbour, so those of a group are each other's.
        let own = neighbours.get(unknown);
        let mut earlier = own.iter().map(|&other| other as usize).take_while(|&other| other < unknown);
        let first = earlier.find(|&other| neighbours.get(other) == own);
        groups.push(first.map_or(count, |first| groups[first]));
        count += u32::from(first.is_none());
    }
    Lists::gather(count as usize, groups.iter().copied().zip(0..))
}

impl Ordering {
    /// As [`fill_reducing_order`], from a given order of the unknowns below `size`, or of some of them.
    pub fn of(order: &[usize], size: usize, entries: &[Entry], is_equation: impl Fn(usize) -> bool) -> Self {
        delay_equations(order, &neighbours(size, entries), is_equation)
    }
}

fn neighbours(size: usize, entries: &[Entry]) -> Lists {
    let inside = entries.iter().filter(|&&(a, b)| a != b && (a.max(b) as usize) < size);
    // The diagonal is included because `amd` expects at least one entry for each column.
    let diagonal = (0..size as u32).map(|unknown| (unknown, unknown));
    Lists::group(size, inside.flat_map(|&(a, b)| [(a, b), (b, a)]).chain(diagonal))
}

/// Puts each equation after a variable that no other equation has claimed, so that every leading block has full
/// structural rank.
fn delay_equations(order: &[usize], neighbours: &Lists, is_equation: impl Fn(usize) -> bool) -> Ordering {
    let (states, seen_in) = (vec![State::Later; neighbours.len()], vec![0; neighbours.len()]);
    let mut matching = Matching { neighbours, states, seen_in, searches: 0, visits: 0, waiting: 0 };
    let (mut delayed, mut ready) = (Vec::with_capacity(order.len()), Vec::new());
    for &unknown in order {
        crate::stop::poll();
        if is_equation(unknown) {
            matching.states[unknown] = State::Waiting;
            ready.extend(matching.claim(unknown as u32).then_some(unknown as u32));
            delayed.extend(ready.drain(..ready.len().saturating_sub(MAX_READY)));
            continue;
        }
        // Waiting for a variable that comes next anyway costs little, and its coefficient may be the large one.
        let adjacent = neighbours.get(unknown);
        delayed.extend(ready.extract_if(.., |equation| adjacent.binary_search(equation).is_err()));
        delayed.push(unknown as u32);
        matching.states[unknown] = State::Unclaimed;
        ready.extend(matching.offer(unknown as u32));
    }
    delayed.append(&mut ready);
    let matched = delayed.len();
    delayed.extend(order.iter().filter(|&&at| matching.states[at] == State::Waiting).map(|&at| at as u32));
    Ordering { unmatched: delayed.len() - matched, order: delayed }
}

#[derive(Clone, Copy, PartialEq)]
enum State {
    Later,
    /// A variable that is eliminated.
    Unclaimed,
    ClaimedBy(u32),
    /// An equation whose turn has come.
    Waiting,
    Holding(u32),
}

/// A matching of equations to variables that grows by short augmenting paths.
struct Matching<'a> {
    neighbours: &'a Lists,
    states: Vec<State>,
    /// By unknown: the last of the `searches` that visited it.
    seen_in: Vec<u32>,
    searches: u32,
    visits: usize,
    waiting: usize,
}

impl Matching<'_> {
    const MAX_VISITS: usize = 32;

    /// Finds a variable for an equation.
    fn claim(&mut self, equation: u32) -> bool {
        let is_found = self.search(equation, State::Unclaimed).is_some();
        self.waiting += usize::from(!is_found);
        is_found
    }

    /// Finds a waiting equation that a new variable lets go on.
    fn offer(&mut self, variable: u32) -> Option<u32> {
        let equation = (self.waiting > 0).then(|| self.search(variable, State::Waiting))??;
        self.waiting -= 1;
        Some(equation)
    }

    fn search(&mut self, from: u32, free: State) -> Option<u32> {
        (self.searches, self.visits) = (self.searches + 1, 0);
        self.augment(from, free)
    }

    /// Gives `from` a new partner, moving others along a path that ends at an unknown in the `free` state.
    fn augment(&mut self, from: u32, free: State) -> Option<u32> {
        if std::mem::replace(&mut self.seen_in[from as usize], self.searches) == self.searches {
            return None;
        }
        self.visits += 1;
        let (adjacent, of_equation) = (self.neighbours.get(from as usize), free == State::Unclaimed);
        let direct = adjacent.iter().find(|&&other| self.states[other as usize] == free).map(|&other| (other, other));
        let (partner, end) = direct.or_else(|| {
            for &other in adjacent {
                if self.visits >= Self::MAX_VISITS {
                    break;
                }
                if let (State::ClaimedBy(rival), true) | (State::Holding(rival), false) =
                    (self.states[other as usize], of_equation)
                    && let Some(end) = self.augment(rival, free)
                {
                    return Some((other, end));
                }
            }
            None
        })?;
        let (equation, variable) = if of_equation { (from, partner) } else { (partner, from) };
        self.states[equation as usize] = State::Holding(variable);
        self.states[variable as usize] = State::ClaimedBy(equation);
        Some(end)
    }
}
