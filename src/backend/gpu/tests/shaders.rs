//! The generated shaders, without a device.

use std::fs;
use std::io::{BufRead, BufReader};
use std::process::{Command, Stdio};
use std::time::Duration;

use naga::back::{hlsl, msl, spv};
use naga::valid::{Capabilities, ValidationFlags, Validator};

use super::super::plan::{Method, Step};
use super::super::records::GROUP;
use super::super::source::{self, Kernel};
use super::Case;
use super::models::{BOUNDS, GENERAL, LARGE, PLANE, SETS, SMOOTH_COST, smooth};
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

fn every_source(has_subgroups: bool) -> Vec<String> {
    let models = SETS.into_iter().chain([GENERAL]).map(smooth).chain([PLANE, BOUNDS, LARGE].map(str::to_owned));
    let cases: Vec<Case> =
        models.map(|model| Case::sized(&model, 3)).chain(DEMOS.iter().map(|demo| Case::demo(demo.name, 20))).collect();
    let mut all: Vec<String> = cases.iter().flat_map(|case| sources(case, has_subgroups)).collect();
    assert!(all.len() > 2 * cases.len());
    for (cost, steps) in [("0", 3), ("0", 41), (SMOOTH_COST, 3), (SMOOTH_COST, 41)] {
        let Case { problem, assignments, .. } = Case::factored(3, steps, cost);
        all.push(Kernel::new(0, &problem.families[0], assignments[0].unwrap(), false).source(&problem, has_subgroups));
    }
    all.extend([source::coordinator(has_subgroups), source::nested(has_subgroups), source::triad()]);
    all
}

#[test]
fn every_shader_translates_to_spirv_msl_and_hlsl() {
    [false, true].into_iter().flat_map(every_source).for_each(|source| translate(&source));
}

/// What Chromium's WebGPU says of each shader. None if it is not installed.
fn verdicts_of_chromium(shaders: &[String]) -> Option<Vec<String>> {
    let folder = tempfile::tempdir().unwrap();
    let page = folder.path().join("uniformity.html");
    fs::write(&page, include_str!("uniformity.html")).unwrap();
    fs::write(folder.path().join("shaders.js"), format!("const shaders = {};", serde_json::json!(shaders))).unwrap();
    // Containers run tests as root, for whom Chromium has no sandbox. The page is this test's own.
    let mut browser = ["chromium", "chromium-browser", "google-chrome"].into_iter().find_map(|name| {
        let mut command = Command::new(name);
        command.args(["--headless", "--no-sandbox", "--disable-background-networking", "--enable-logging=stderr"]);
        command.args([
            "--host-resolver-rules=MAP * ~NOTFOUND",
            "--enable-unsafe-webgpu",
            "--use-webgpu-adapter=swiftshader",
        ]);
        command.arg(format!("--user-data-dir={}", folder.path().join("profile").display())).arg(&page);
        command.stdout(Stdio::null()).stderr(Stdio::piped()).spawn().ok()
    })?;
    let (log, (sender, lines)) = (BufReader::new(browser.stderr.take().unwrap()), std::sync::mpsc::channel());
    std::thread::spawn(move || {
        let said =
            log.lines().map_while(Result::ok).filter_map(|line| Some(line.split_once("\"SHADER ")?.1.to_owned()));
        said.take_while(|line| !line.starts_with("end")).try_for_each(|line| sender.send(line))
    });
    let verdicts = std::iter::from_fn(|| lines.recv_timeout(Duration::from_secs(120)).ok()).collect();
    _ = browser.kill().and_then(|()| browser.wait());
    Some(verdicts)
}

/// DirectX's FXC refuses a barrier that is not, as WGSL's rules do. naga does not check it.
#[test]
fn every_barrier_is_in_uniform_control_flow() {
    let mut shaders = every_source(false);
    let divergent =
        source::coordinator(false).replace("group_holds(control.is_completing == 0u)", "control.is_completing == 0u");
    shaders.push(divergent);
    let Some(mut verdicts) = verdicts_of_chromium(&shaders) else { return super::skip("Chromium is not installed") };
    assert_eq!(verdicts.len(), shaders.len(), "{verdicts:?}");
    assert!(verdicts.pop().unwrap().contains("uniform control flow"));
    verdicts.retain(|verdict| !verdict.contains(" accepted\""));
    assert!(verdicts.is_empty(), "{verdicts:#?}");
}

#[test]
fn shaders_do_not_depend_on_the_data() {
    for name in ["charging", "regression", "sensors"] {
        let [few, many] = [200, 5000].map(|agents| sources(&Case::demo(name, agents), true));
        assert!(!few.is_empty() && few == many, "{name}");
    }
}
