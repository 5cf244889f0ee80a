% Checks Consort's solved cases in MATPOWER, and prints a Markdown table. Exits 1 if a case fails.
%
%   octave-cli scripts/against_matpower.m MATPOWER_DIR [CONSORT [CASE...]]
%
% Each solved case has to load, to print with printpf, to keep its prices through savecase, and to have the cost and the
% multipliers that runopf finds for the original. runopf has to accept the solved case too.
1;

% The multipliers, in groups of one unit.
function groups = multipliers(mpc)
  define_constants;
  [real, reactive] = deal(mpc.gen(:, [MU_PMAX MU_PMIN]), mpc.gen(:, [MU_QMAX MU_QMIN]));
  % A dispatchable load reaches its real and reactive limits together, so only their sum along that line is determined.
  for k = find(isload(mpc.gen))'
    ratio = (mpc.gen(k, QMIN) + mpc.gen(k, QMAX)) / mpc.gen(k, PMIN);
    real(k, :) = max(0, [1 -1] * ((real(k, :) + ratio * reactive(k, :)) * [1; -1]));
    reactive(k, :) *= ratio == 0;
  end
  groups = {mpc.bus(:, [LAM_P LAM_Q]), mpc.bus(:, [MU_VMAX MU_VMIN]), real, reactive, ...
            mpc.branch(:, [MU_SF MU_ST]), mpc.branch(:, [MU_ANGMIN MU_ANGMAX])};
end

function passes = check(name, consort, folder)
  [solved, saved] = deal(fullfile(folder, ['solved_' name '.m']), fullfile(folder, ['saved_' name '.m']));
  assert(system(sprintf('"%s" solve "%s" --tol 1e-8 --quiet --output "%s"', consort, which(name), solved)), 0);
  ours = loadcase(solved);
  printed = evalc('printpf(ours)');
  assert(any(strfind(printed, sprintf('Objective Function Value = %.2f', ours.f))), 'printpf gives no cost');
  assert(any(strfind(printed, 'Lambda($/MVA-hr)')), 'printpf gives no prices');
  savecase(saved, ours);
  % savecase writes four decimals.
  cellfun(@(kept, given) assert(kept, given, 2e-4), multipliers(loadcase(saved)), multipliers(ours));

  options = mpoption('verbose', 0, 'out.all', 0, 'opf.ac.solver', 'MIPS');
  options = mpoption(options, 'mips.gradtol', 1e-9, 'mips.comptol', 1e-9, 'mips.feastol', 1e-9, 'mips.costtol', 1e-9);
  [theirs, again] = deal(runopf(name, options), runopf(ours, options));
  assert(theirs.success && again.success, 'runopf fails');
  gap = max(abs(ours.f ./ [theirs.f again.f] - 1));
  errors = cellfun(@(a, b) max(abs(a(:) - b(:))) / max([1; abs(b(:))]), multipliers(ours), multipliers(theirs));
  binding = cellfun(@(group) nnz(group > 1e-3), multipliers(theirs));
  passes = gap <= 1e-6 && all(errors <= 1e-4);
  limits = sprintf(' %.0e (%d) |', [errors(2:end); binding(2:end)]);
  printf('| %s | %.0e | %.0e |%s %s |\n', name, gap, errors(1), limits, merge(passes, 'yes', '**no**'));
end

words = argv();
if isempty(words) || !isfolder(fullfile(words{1}, 'lib'))
  error('usage: octave-cli against_matpower.m MATPOWER_DIR [CONSORT [CASE...]]');
end
for part = {'lib', 'lib/t', 'data', 'mips/lib', 'mp-opt-model/lib', 'mptest/lib'}
  addpath(fullfile(words{1}, part{1}));
end
consort = fullfile(fileparts(mfilename('fullpath')), '..', 'target', 'release', 'consort');
if numel(words) > 1
  consort = words{2};
end
% The last two are MATPOWER's tests of version 1, and of capability curves, angle limits and dispatchable loads.
names = {'case5', 'case30', 'case39', 'case118', 'case300', 'case30pwl', 'case30Q', 't_case9_opf', 't_case9_opfv2'};
if numel(words) > 2
  names = words(3:end)';
end

folder = tempname();
mkdir(folder);
disp('Each error is relative to the largest multiplier of its kind, or to 1. In brackets: the limits that bind.');
printf('\n| case | cost | prices | voltage | real power | reactive power | flow | angle | agrees |\n');
printf('|%s\n', repmat('---|', 1, 9));
failures = 0;
for name = names
  try
    failures += !check(name{1}, consort, folder);
  catch fault
    printf('| %s | %s |\n', name{1}, strtok(fault.message, "\n"));
    failures += 1;
  end
end
confirm_recursive_rmdir(false);
rmdir(folder, 's');
exit(failures > 0);
