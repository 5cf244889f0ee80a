// A quadratic cost, which factored.wgsl has among its coefficients and constants. cost_linearized.wgsl is the alternative.

fn bound_curvatures() {}

fn linearize() {}

fn cost_slope(variable: u32) -> f32 {
    return 0.0;
}

fn cost_curvature(variable: u32) -> f32 {
    return 0.0;
}

fn cost_rounding(variable: u32) -> f32 {
    return 0.0;
}
