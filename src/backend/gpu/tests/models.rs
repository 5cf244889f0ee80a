//! One model for each kernel. `n` is the number of agents.

use proptest::prelude::*;
use proptest::sample::select;

/// Closed form on a plane. `all` and `level` have segments of `n` links, and the others of 1, 2, 4, 8, ...
pub const PLANE: &str = include_str!("plane.consort");

/// Closed form within bounds.
pub const BOUNDS: &str = "
param n = 1
total all == 0.4 * n
agent one[i in 0..n] {
  var x in [0, 0.5 + sin(i)^2]
  minimize (1.5 + cos(i)) * (x - sin(2 * i))^2
  all += x
}";

/// Projected gradient over the set that `constraint` makes of `x`.
pub fn smooth(constraint: &str) -> String {
    format!(
        "param n = 1
         shared w[k in 0..2]
         total all <= 0.1 * n
         agent one[i in 0..n] {{
           var x[k in 0..3] start 0.5
           {constraint}
           minimize sum((x[k] - 1 - 0.5 * sin(i + k))^2 for k in 0..3) + softplus(x[0] - x[1] + w[0])
           minimize sum((w[k] - cos(i + k))^2 for k in 0..2)
           all += x[2] + 0.1 * x[1]^2
         }}"
    )
}

pub const SETS: [&str; 3] = [
    "for k in 0..3 { -1 <= x[k] <= 0.9 }",
    "x[0] + x[1] + 2 * x[2] <= 1 + 0.2 * cos(i); x[1] >= 0.4",
    "x[0]^2 + x[1]^2 + 2 * x[2]^2 == 1 + 0.2 * cos(i)",
];

/// No projection serves this one, so it takes Newton steps.
pub const GENERAL: &str =
    "x[0]^2 + x[0] * x[1] + x[1]^2 <= 1 + 0.2 * cos(i); x[2] + 0.1 * x[2]^3 == 0.5 * x[0]; x[1] >= 0.3";

/// Few agents with many samples and variables, which take a workgroup each.
pub const LARGE: &str = "
param n = 1
shared w[j in 0..7]
agent shard[i in 0..n] {
  var x[s in 0..150] in [0, 1]
  sum(x[s] for s in 0..150) == 50
  for s in 0..150 {
    minimize softplus(x[s] + sum(sin(i + s * (j + 1)) * w[j] for j in 0..7) + cos(s)) + (x[s] - sin(s))^2
  }
}
minimize sum(w[j]^2 for j in 0..7)";

/// Many data for each agent.
pub const BULKY: &str = "
param n = 1
shared w
agent one[i in 0..n] {
  var x
  minimize x^2 + sum(softplus(sin(i + 3 * s) * (x + w) - cos(i * s)) for s in 0..100)
}";

/// A convex model with a random mix of sets, costs and couplings.
pub fn random() -> impl Strategy<Value = String> {
    const SETS: &[&str] = &[
        "for k in 0..size { -1 <= x[k] <= 1 }",
        "sum((1 + k) * x[k] for k in 0..size) == cos(i)",
        "sum(x[k]^2 for k in 0..size) <= 1",
        "sum(x[k]^2 for k in 0..size) <= 2; exp(x[0]) + x[1] <= 1.5",
    ];
    const COSTS: &[&str] =
        &["(w[g] - cos(i))^2", "(x[0] - w[g])^2", "softplus(x[1] - w[g]) + w[g]^2", "sqrt(1 + (x[0] + x[1] - w[g])^2)"];
    const PARTS: &[&str] = &["x[0]", "0.5 * x[0] + x[1]", "x[0] + 0.01 * x[1]^2"];
    const TOP_COSTS: &[&str] = &["", "minimize 0.3 * abs(w[0])", "minimize 0.05 * (t[0] - 1)^2"];
    let kind = (5..90, 0.0..6.0, 0.2..5.0, select(SETS), select(COSTS), select(PARTS));
    let model = (2..6, 1..5, 0.5..4.0, select(TOP_COSTS), prop::collection::vec(kind, 1..3));
    model.prop_map(|(size, groups, limit, top_cost, kinds)| {
        let mut text = format!(
            "param size = {size}; shared w[g in 0..{groups}] in [-2, 2]; total t[g in 0..{groups}] <= {limit:.2}
             {top_cost}\n"
        );
        for (kind, (agents, phase, unit, set, cost, part)) in kinds.into_iter().enumerate() {
            text += &format!(
                "agent a{kind}[i in 0..{agents}] {{
                   let g = i % {groups}; var x[k in 0..size]; {set}
                   minimize {unit:.2} * (sum((x[k] - 0.5 - sin({phase:.2} * i + k))^2 for k in 0..size) + {cost})
                   t[g] += {part}
                 }}\n"
            );
        }
        text
    })
}

/// A quadratic programme with a copy, parts, equations, ranges, an `abs` cost, and fixed and free variables.
/// `COST` stands for one more term.
pub const DYNAMICS: &str = "
param n = 1; param steps = 4
shared level in [0, 2]
total drawn[t in 0..steps] <= 0.6 * n
agent tank[i in 0..n] {
  var flow[t in 0..steps] in [0, if t == 1 and i % 3 == 0 then 0 else 2]
  var held[t in 0..steps]
  for t in 0..steps {
    held[t] == (if t == 0 then 1 else 0.9 * held[t - 1]) + flow[t] - 0.6 - 0.3 * sin(i + t)
    0.2 <= held[t] + 0.1 * flow[t] <= 3
    minimize (held[t] - level - 0.5 * cos(i))^2 + (1 + sin(t)) * flow[t] + 0.1 * (flow[t] - held[t])^2 + COST
    drawn[t] += flow[t] + 0.1 * held[t]
  }
  minimize 0.3 * abs(flow[0] - flow[2])
}";

pub const SMOOTH_COST: &str = "softplus(flow[t] - held[t])";
