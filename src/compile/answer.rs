//! A point as the user named it: values, prices and labels.

use super::evaluate::Evaluator;
use super::{Instance, Members, gather};
use crate::error::Result;
use crate::lang::tree::{Agent, Report, Statement};
use crate::problem::{Point, Verdict};
use crate::solution::{Series, Solution};

pub(super) type Named<T> = Vec<(String, T)>;

impl Instance {
    /// Fills in the lists of `outcome`. All ranks have to ask, and the first gets the whole answer.
    pub fn answer(&self, outcome: Solution, point: &Point, verdict: &Verdict) -> Result<Solution> {
        let answer = Solution { values: self.values(point, verdict)?, prices: self.prices(point, verdict), ..outcome };
        Ok(if self.ranks().is_first() { self.labelled(answer) } else { answer })
    }

    pub fn labelled(&self, answer: Solution) -> Solution {
        Solution { labels: self.labels(Members::all), columns: self.columns(), ..answer }
    }

    /// (family, agent) for each member of a declaration that this rank holds, in their order.
    pub fn places(&self, declaration: usize) -> Vec<(usize, usize)> {
        let families = self.families.iter().enumerate().filter(|(_, family)| family.group == declaration);
        let mut places: Vec<_> =
            families.flat_map(|(at, family)| (0..family.agents.len()).map(move |agent| (at, agent))).collect();
        // Each family's members come in long rising runs, which this sort merges.
        places.sort_by_key(|&(family, agent)| self.families[family].agents[agent]);
        places
    }

    fn written(&self) -> impl Iterator<Item = (usize, &Members, &Agent)> {
        self.declarations
            .iter()
            .zip(&self.context.program.agents)
            .enumerate()
            .map(|(at, (members, agent))| (at, members, agent))
    }

    /// As [`Self::prices`], it gives the agents' numbers to the first rank alone.
    pub fn values(&self, point: &Point, verdict: &Verdict) -> Result<Named<Series>> {
        let couplings = self.context.program.couplings.iter().zip(&self.context.couplings);
        let flat = |range: std::ops::Range<usize>| Series { numbers: verdict.entries[range].to_vec(), ends: None };
        let mut values: Named<Series> =
            couplings.map(|(coupling, layout)| (coupling.array.name.clone(), flat(layout.range()))).collect();
        values.extend(self.top_level_reports(&verdict.entries)?);
        for (declaration, members, agent) in self.written().filter(|(.., agent)| !agent.is_top_level) {
            let (places, mut lists) = (self.places(declaration), Lists::new(agent.vars.len()));
            for (var, list) in lists.numbers.iter_mut().enumerate() {
                let families = self.families.iter().filter(|family| family.group == declaration);
                list.reserve_exact(
                    families.map(|it| it.agents.len() * it.shape.var_sizes.get(var).unwrap_or(&0)).sum(),
                );
            }
            for &place in places.iter().filter(|_| !agent.vars.is_empty()) {
                let mut privates = self.privates(point, place);
                for (list, &size) in lists.numbers.iter_mut().zip(&self.families[place.0].shape.var_sizes) {
                    list.extend(privates.by_ref().take(size));
                }
                lists.end_agent();
            }
            values.extend(lists.named(self, members, agent.vars.iter().map(|var| &var.name)));
            if !agent.reports.is_empty() {
                values.extend(self.reports(members, &places, point, verdict)?.named(
                    self,
                    members,
                    agent.reports.iter(),
                ));
            }
        }
        Ok(values)
    }

    /// An evaluator that reads an agent's variables at the point, once [`Evaluator::define`] has declared them.
    pub(super) fn enter(&self, evaluator: &mut Evaluator<'_>, point: &Point, place: (usize, usize)) {
        let family = &self.families[place.0];
        self.declarations[family.group].enter(family.agents[place.1] as usize, evaluator);
        evaluator.forget_point();
        evaluator.var_values.clear();
        evaluator.var_values.extend(self.privates(point, place));
    }

    fn reports(&self, members: &Members, places: &[(usize, usize)], point: &Point, verdict: &Verdict) -> Result<Lists> {
        let agent = members.agent(&self.context.program);
        let (mut evaluator, mut lists) = (members.evaluator(&self.context), Lists::new(agent.reports.len()));
        evaluator.entry_values = &verdict.entries;
        for &place in places {
            self.enter(&mut evaluator, point, place);
            for statement in &agent.body {
                evaluator.define(statement)?;
                if let Statement::Report { report, indices, value } = statement {
                    let list = &mut lists.numbers[*report];
                    evaluator.each(indices, &mut |evaluator| evaluator.value(value).map(|value| list.push(value)))?;
                }
            }
            lists.end_agent();
        }
        Ok(lists)
    }

    fn top_level_reports(&self, entries: &[f64]) -> Result<Named<Series>> {
        let mut evaluator = Evaluator::new(&self.context);
        evaluator.entry_values = entries;
        let each = self.context.program.reports.iter().map(|Report { name, indices, value }| {
            let mut numbers = Vec::new();
            evaluator.each(indices, &mut |evaluator| evaluator.value(value).map(|value| numbers.push(value)))?;
            Ok((name.clone(), Series { numbers, ends: None }))
        });
        each.collect()
    }

    /// Evaluates the reports once, so that a wrong subscript in one is found before the solve.
    pub fn check_reports(&self) -> Result<()> {
        if !self.context.program.reports.is_empty() {
            self.top_level_reports(&self.entries.iter().map(|entry| entry.start).collect::<Vec<_>>())?;
        }
        if self.context.program.agents.iter().all(|agent| agent.reports.is_empty()) {
            return Ok(());
        }
        let start = self.start();
        let verdict = Verdict::of_entries(start.entries.clone());
        let mut reporting = self.written().filter(|(.., agent)| !agent.reports.is_empty());
        reporting.try_for_each(|(at, members, _)| self.reports(members, &self.places(at), &start, &verdict).map(drop))
    }

    pub fn prices(&self, point: &Point, verdict: &Verdict) -> Named<Series> {
        // Raising a limit that holds the objective back lowers the cost.
        let price = |multiplier: f64| 0.0 - self.sense() * multiplier;
        let totals = self.context.program.couplings.iter().zip(&self.context.couplings).filter(|pair| pair.0.is_total);
        let mut prices: Named<Series> = Vec::new();
        for (total, layout) in totals {
            let numbers =
                verdict.bound_multipliers[layout.range()].iter().map(|&multiplier| price(multiplier)).collect();
            prices.push((total.array.name.clone(), Series { numbers, ends: None }));
        }
        for (declaration, members, agent) in self.written().filter(|(.., agent)| !agent.constraint_names.is_empty()) {
            let mut lists = Lists::new(agent.constraint_names.len());
            for (family, at) in self.places(declaration) {
                let (family, firsts) = (&self.families[family], lists.numbers.iter().map(Vec::len).collect::<Vec<_>>());
                for (list, &count) in lists.numbers.iter_mut().zip(&family.shape.named) {
                    list.resize(list.len() + count as usize, 0.0);
                }
                for (row, written) in family.shape.rows.iter().enumerate() {
                    let Some(named) = written.price else { continue };
                    let multiplier =
                        point.multipliers[family.starts.rows + family.place(at, row, family.shape.rows.len())];
                    let name = named.name as usize;
                    lists.numbers[name][firsts[name] + named.position as usize] +=
                        price(f64::from(named.sign) * multiplier);
                }
                lists.end_agent();
            }
            let named = lists.named(self, members, agent.constraint_names.iter());
            if !agent.is_top_level {
                prices.extend(named);
                continue;
            }
            for (name, (_, Series { numbers, .. })) in agent.constraint_names.iter().zip(named) {
                match prices.iter_mut().find(|(known, _)| known == name) {
                    Some((_, earlier)) => earlier.numbers.extend(numbers),
                    None => prices.push((name.clone(), Series { numbers, ends: None })),
                }
            }
        }
        prices
    }
}

/// For each of several names, a list for each agent.
struct Lists {
    numbers: Vec<Vec<f64>>,
    ends: Vec<Vec<usize>>,
}

impl Lists {
    fn new(names: usize) -> Self {
        Self { numbers: vec![Vec::new(); names], ends: vec![Vec::new(); names] }
    }

    fn end_agent(&mut self) {
        self.ends.iter_mut().zip(&self.numbers).for_each(|(ends, numbers)| ends.push(numbers.len()));
    }

    fn named<'a>(
        self,
        problem: &Instance,
        members: &Members,
        names: impl Iterator<Item = &'a String>,
    ) -> Named<Series> {
        let agent = members.agent(&problem.context.program);
        let each = self.numbers.into_iter().zip(self.ends);
        let series = each.map(|(numbers, ends)| gather::series(problem.ranks(), members, numbers, ends));
        names.map(|name| format!("{}.{name}", agent.name)).zip(series).collect()
    }
}

impl Evaluator<'_> {
    /// Carries out a `var` or a `let`, at a point.
    pub(super) fn define(&mut self, statement: &Statement) -> Result<()> {
        match statement {
            Statement::Var(var) => {
                let first = var.checked_sub(1).map_or(0, |earlier| self.vars[earlier].range().end);
                self.declare_var(*var, first, |_| {})?;
            }
            Statement::Let { local, value } => self.locals[*local] = self.value(value)?,
            Statement::LetEach(definition) => self.tabulate(definition)?,
            _ => {}
        }
        Ok(())
    }
}
