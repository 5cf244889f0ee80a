// The model's functions. WGSL promises only three or four digits for its own sin, cos and atan, and nothing at all
// outside a function's domain.

const HALF_PI: f32 = 1.5707964;

fn not_a_number() -> f32 {
    return from_bits(0x7fc00000u);
}

fn root(value: f32) -> f32 {
    return select(sqrt(value), not_a_number(), value < 0.0);
}

fn logarithm(value: f32) -> f32 {
    return select(select(not_a_number(), from_bits(0xff800000u), value == 0.0), log(value), value > 0.0);
}

// The sine and the cosine, by their Taylor series within an eighth of a turn of the nearest quarter.
fn circle(angle: f32) -> vec2f {
    let quarters = round(angle / HALF_PI);
    // π/2 in three pieces, of which the first two multiply exactly.
    let rest = opaque(opaque(angle - quarters * 1.5703125) - quarters * 4.8375129699707e-4) - quarters * 7.5497899549e-8;
    let s = rest * rest;
    let sine = rest + rest * s * (-1.0 / 6.0 + s * (1.0 / 120.0 + s * (-1.0 / 5040.0 + s / 362880.0)));
    let cosine = 1.0 + s * (-0.5 + s * (1.0 / 24.0 + s * (-1.0 / 720.0 + s * (1.0 / 40320.0 - s / 3628800.0))));
    let quarter = i32(quarters);
    let turned = select(vec2f(sine, cosine), vec2f(cosine, -sine), (quarter & 1) != 0);
    return select(turned, -turned, (quarter & 2) != 0);
}

fn sine(angle: f32) -> f32 {
    return circle(angle).x;
}

fn cosine(angle: f32) -> f32 {
    return circle(angle).y;
}

fn tangent(angle: f32) -> f32 {
    let both = circle(angle);
    return both.x / both.y;
}

fn arctangent(value: f32) -> f32 {
    let size = abs(value);
    var base = 0.0;
    var rest = size;
    if size > 2.4142135 {
        base = HALF_PI;
        rest = -1.0 / size;
    } else if size > 0.41421357 {
        base = 0.5 * HALF_PI;
        rest = (size - 1.0) / (size + 1.0);
    }
    let s = rest * rest;
    let tail = 1.0 / 9.0 + s * (-1.0 / 11.0 + s * (1.0 / 13.0 + s * (-1.0 / 15.0 + s / 17.0)));
    let angle = base + rest + rest * s * (-1.0 / 3.0 + s * (0.2 + s * (-1.0 / 7.0 + s * tail)));
    return select(angle, -angle, value < 0.0);
}

fn hyperbolic_tangent(value: f32) -> f32 {
    let s = value * value;
    let series = value + value * s * (-1.0 / 3.0 + s * (2.0 / 15.0 + s * (-17.0 / 315.0 + s * 62.0 / 2835.0)));
    let fall = exp(-2.0 * abs(value));
    return select(sign(value) * (1.0 - fall) / (1.0 + fall), series, s < 0.0625);
}

fn arcsine(value: f32) -> f32 {
    return 2.0 * arctangent(value / (1.0 + root((1.0 - value) * (1.0 + value))));
}

fn arccosine(value: f32) -> f32 {
    return select(2.0 * arctangent(root((1.0 - value) / (1.0 + value))), 2.0 * HALF_PI, value == -1.0);
}

fn hyperbolic_sine(value: f32) -> f32 {
    let s = value * value;
    let series = value + value * s * (1.0 / 6.0 + s * (1.0 / 120.0 + s * (1.0 / 5040.0 + s / 362880.0)));
    return select(0.5 * (exp(value) - exp(-value)), series, s < 1.0);
}

fn hyperbolic_cosine(value: f32) -> f32 {
    return 0.5 * (exp(value) + exp(-value));
}

// log(1 + e) = 2 artanh(e / (2 + e)), which stays accurate for a tiny e. For e from 0 to 1.
fn logarithm_near_one(excess: f32) -> f32 {
    let ratio = excess / (2.0 + excess);
    let s = ratio * ratio;
    let series = 1.0 + s * (1.0 / 3.0 + s * (0.2 + s * (1.0 / 7.0 + s * (1.0 / 9.0 + s * (1.0 / 11.0 + s / 13.0)))));
    return 2.0 * ratio * series;
}

fn logarithm_above_one(excess: f32) -> f32 {
    return select(logarithm(1.0 + excess), logarithm_near_one(excess), excess >= 0.0 && excess <= 1.0);
}

fn area_sine(value: f32) -> f32 {
    let size = abs(value);
    return sign(value) * logarithm_above_one(select(size + size * size / (1.0 + sqrt(1.0 + size * size)), 2.0 * size, size > 1e9));
}

fn area_cosine(value: f32) -> f32 {
    let above = value - 1.0;
    return logarithm_above_one(above + root(above) * root(value + 1.0));
}

fn area_tangent(value: f32) -> f32 {
    return 0.5 * sign(value) * logarithm_above_one(2.0 * abs(value) / (1.0 - abs(value)));
}

fn common_logarithm(value: f32) -> f32 {
    return 0.4342945 * logarithm(value);
}

fn softplus(value: f32) -> f32 {
    return max(value, 0.0) + logarithm_near_one(exp(-abs(value)));
}

fn sigmoid(value: f32) -> f32 {
    let small = exp(-abs(value));
    return select(small, 1.0, value >= 0.0) / (1.0 + small);
}

// A negative base is allowed with a whole exponent.
fn power(base: f32, exponent: f32) -> f32 {
    if exponent == 0.0 {
        return 1.0;
    }
    if base == 0.0 {
        return select(from_bits(0x7f800000u), 0.0, exponent > 0.0);
    }
    let size = pow(abs(base), exponent);
    let of_negative = select(size, -size, fract(0.5 * exponent) != 0.0);
    return select(size, select(not_a_number(), of_negative, fract(exponent) == 0.0), base < 0.0);
}
