//! The order of elimination.

use rustc_hash::FxHashMap;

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
    let mut known = FxHashMap::default();
    let mut group = |unknown: usize| {
        let next = known.len() as u32;
        *known.entry(neighbours.get(unknown)).or_insert(next)
    };
    let groups: Vec<u32> = (0..neighbours.len()).map(&mut group).collect();
    Lists::gather(known.len(), groups.iter().copied().zip(0..))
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
    let mut matching = Matching { neighbours, states: vec![State::Later; neighbours.len()], visits: Vec::new() };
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
    visits: Vec<u32>,
}

impl Matching<'_> {
    const MAX_VISITS: usize = 32;

    /// Finds a variable for an equation.
    fn claim(&mut self, equation: u32) -> bool {
        self.visits.clear();
        self.augment(equation, State::Unclaimed).is_some()
    }

    /// Finds a waiting equation that a new variable lets go on.
    fn offer(&mut self, variable: u32) -> Option<u32> {
        self.visits.clear();
        self.augment(variable, State::Waiting)
    }

    /// Gives `from` a new partner, moving others along a path that ends at an unknown in the `free` state.
    fn augment(&mut self, from: u32, free: State) -> Option<u32> {
        if self.visits.len() >= Self::MAX_VISITS || self.visits.contains(&from) {
            return None;
        }
        self.visits.push(from);
        let (adjacent, of_equation) = (self.neighbours.get(from as usize), free == State::Unclaimed);
        let direct = adjacent.iter().find(|&&other| self.states[other as usize] == free).map(|&other| (other, other));
        let (partner, end) = direct.or_else(|| {
            adjacent.iter().find_map(|&other| match (self.states[other as usize], of_equation) {
                (State::ClaimedBy(rival), true) | (State::Holding(rival), false) => {
                    Some((other, self.augment(rival, free)?))
                }
                _ => None,
            })
        })?;
        let (equation, variable) = if of_equation { (from, partner) } else { (partner, from) };
        self.states[equation as usize] = State::Holding(variable);
        self.states[variable as usize] = State::ClaimedBy(equation);
        Some(end)
    }
}
