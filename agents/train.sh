#!/bin/sh
# The commands that made the reference policies. Run it from the repository's root:
#
#     agents/train.sh OUT [acc|bicycle] [OPTION...]
#
# The options, such as --workers 1, go to every command. A rerun does only what is missing.
set -eu
out=${1:?Give a folder for the runs}
shift
case ${1:-} in
    acc | bicycle) envs=$1 && shift ;;
    *) envs="acc bicycle" ;;
esac

for env in $envs; do
    train="doicbf-gym train --env $env --recipe agents/recipes/$env.toml --seeds 0-2 --resume"
    $train --out "$out/$env/filtered" "$@"
    $train --out "$out/$env/penalty" --penalty 3 "$@"
    $train --out "$out/$env/robust" --filter robust "$@"
    $train --out "$out/$env/unfiltered" --filter none "$@"
    $train --out "$out/$env/lagrangian" --algorithm ppo-lagrangian "$@"
done
