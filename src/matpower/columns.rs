//! The columns of MATPOWER's matrices, from 0.

/// What a matrix must have, and what a written case calls its columns.
pub(super) struct Layout {
    pub name: &'static str,
    pub least: usize,
    pub titles: &'static [&'static str],
}

pub(super) mod bus {
    pub const LAYOUT: super::Layout = super::Layout {
        name: "bus",
        least: 13,
        titles: &[
            "bus_i", "type", "Pd", "Qd", "Gs", "Bs", "area", "Vm", "Va", "baseKV", "zone", "Vmax", "Vmin", "lam_P",
            "lam_Q", "mu_Vmax", "mu_Vmin",
        ],
    };
    pub const NUMBER: usize = 0;
    pub const TYPE: usize = 1;
    pub const PD: usize = 2;
    pub const QD: usize = 3;
    pub const GS: usize = 4;
    pub const BS: usize = 5;
    pub const VM: usize = 7;
    pub const VA: usize = 8;
    pub const VMAX: usize = 11;
    pub const VMIN: usize = 12;
    /// The first result. All the columns after it are results too.
    pub const LAM_P: usize = 13;

    pub const REFERENCE: f64 = 3.0;
    pub const ISOLATED: f64 = 4.0;
}

pub(super) mod generator {
    pub const LAYOUT: super::Layout = super::Layout {
        name: "gen",
        least: 10,
        titles: &[
            "bus", "Pg", "Qg", "Qmax", "Qmin", "Vg", "mBase", "status", "Pmax", "Pmin", "Pc1", "Pc2", "Qc1min",
            "Qc1max", "Qc2min", "Qc2max", "ramp_agc", "ramp_10", "ramp_30", "ramp_q", "apf", "mu_Pmax", "mu_Pmin",
            "mu_Qmax", "mu_Qmin",
        ],
    };
    pub const BUS: usize = 0;
    pub const PG: usize = 1;
    pub const QG: usize = 2;
    pub const QMAX: usize = 3;
    pub const QMIN: usize = 4;
    pub const VG: usize = 5;
    pub const STATUS: usize = 7;
    pub const PMAX: usize = 8;
    pub const PMIN: usize = 9;
    /// Pc1, Pc2, Qc1min, Qc1max, Qc2min and Qc2max.
    pub const CAPABILITY: [usize; 6] = [10, 11, 12, 13, 14, 15];
    /// The first of the multipliers, which end the row.
    pub const MU_PMAX: usize = 21;
}

pub(super) mod branch {
    pub const LAYOUT: super::Layout = super::Layout {
        name: "branch",
        least: 11,
        titles: &[
            "fbus",
            "tbus",
            "r",
            "x",
            "b",
            "rateA",
            "rateB",
            "rateC",
            "ratio",
            "angle",
            "status",
            "angmin",
            "angmax",
            "Pf",
            "Qf",
            "Pt",
            "Qt",
            "mu_Sf",
            "mu_St",
            "mu_angmin",
            "mu_angmax",
        ],
    };
    pub const FROM: usize = 0;
    pub const TO: usize = 1;
    pub const R: usize = 2;
    pub const X: usize = 3;
    pub const B: usize = 4;
    pub const RATE_A: usize = 5;
    pub const TAP: usize = 8;
    pub const SHIFT: usize = 9;
    pub const STATUS: usize = 10;
    pub const ANGMIN: usize = 11;
    pub const ANGMAX: usize = 12;
    /// Then Qf, Pt and Qt.
    pub const PF: usize = 13;
    /// The first of the multipliers, which end the row.
    pub const MU_SF: usize = 17;
}

pub(super) mod cost {
    pub const LAYOUT: super::Layout =
        super::Layout { name: "gencost", least: 4, titles: &["model", "startup", "shutdown", "n"] };
    pub const MODEL: usize = 0;
    pub const COUNT: usize = 3;
    pub const FIRST: usize = 4;

    pub const PIECEWISE_LINEAR: f64 = 1.0;
    pub const POLYNOMIAL: f64 = 2.0;
}
