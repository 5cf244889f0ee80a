//! The generated shaders, without a device.

use naga::back::{hlsl, msl, spv};
use naga::valid::{Capabilities, ValidationFlags, Validator};

use super::super::plan::{Method, Step};
use super::super::records::GROUP;
use super::super::source::{self, Kernel};
use super::Case;
use super::models::{BOUNDS, GENERAL, LARGE, PLANE, SETS, smooth};
use crate::demo::DEMOS;

fn translate(source: &str) {
    let module =
        naga::front::wgsl::parse_str(source).unwrap_or_else(|error| panic!("{}", error.emit_to_string(source)));
    let capabilities = Capabilities::default() | Capabilities::SUBGROUP;
    let info = Validator::new(ValidationFlags::all(), capabilities).validate(&module);
    let info = info.unwrap_or_else(|error| panic!("{}", error.emit_to_string(source)));

    let spirv = spv::write_vec(&module, &info, &spv::Options { lang_version: (1, 3), ..Default::default() }, None);
    assert!(!spirv.unwrap().is_empty());
    let options = msl::Options { lang_version: (2, 1), ..Default::default() };
    let (_, metal) = msl::write_string(&module, &info, &options, &Default::default()).unwrap();
    assert!(metal.entry_point_names.iter().all(Result::is_ok));
    let (mut text, options) =
        (String::new(), hlsl::Options { shader_model: hlsl::ShaderModel::V6_0, ..Default::default() });
    let direct = hlsl::Writer::new(&mut text, &options, &Default::default()).write(&module, &info, None).unwrap();
    assert!(direct.entry_point_names.iter().all(Result::is_ok));
}

/// Every kernel that the case's families could get.
fn sources(case: &Case, has_subgroups: bool) -> Vec<String> {
    let mut kernels = Vec::new();
    for (at, (family, assignment)) in case.problem.families.iter().zip(&case.assignments).enumerate() {
        let structured = assignment.iter().filter(|step| step.method != Method::Newton);
        let teams = structured.flat_map(|step| [1, GROUP].map(|team| Step::with_team(family, step.method, team)));
        let linearized =
            assignment.iter().filter(|step| step.method != Method::Newton).flat_map(|step| step.linearized(family));
        for step in teams.flatten().chain(linearized).chain(Step::newton(family)).chain(*assignment) {
            let kernel = Kernel::new(at, family, step, has_subgroups);
            if !kernels.contains(&kernel) {
                kernels.push(kernel);
            }
        }
    }
    kernels.iter().map(|kernel| kernel.source(&case.problem, has_subgroups)).collect()
}

#[test]
fn every_shader_translates_to_spirv_msl_and_hlsl() {
    let models = SETS.into_iter().chain([GENERAL]).map(smooth).chain([PLANE, BOUNDS, LARGE].map(str::to_owned));
    let cases: Vec<Case> =
        models.map(|model| Case::sized(&model, 3)).chain(DEMOS.iter().map(|demo| Case::demo(demo.name, 20))).collect();
    for has_subgroups in [false, true] {
        let all: Vec<String> = cases.iter().flat_map(|case| sources(case, has_subgroups)).collect();
        assert!(all.len() > 2 * cases.len());
        all.iter().chain([&source::coordinator(has_subgroups)]).for_each(|source| translate(source));
    }
}

#[test]
fn shaders_do_not_depend_on_the_data() {
    for name in ["charging", "regression", "sensors"] {
        let [few, many] = [200, 5000].map(|agents| sources(&Case::demo(name, agents), true));
        assert!(!few.is_empty() && few == many, "{name}");
    }
}
