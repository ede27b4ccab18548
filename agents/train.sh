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
    train="doicbf-gym train --env $env --recipe agents/recipes/$env.toml --resume"
    $train --out "$out/$env/filtered" --seeds 0-2 "$@"
    $train --out "$out/$env/penalty-3" --seeds 0-2 --penalty 3 "$@"
    $train --out "$out/$env/penalty-30" --seeds 0-2 --penalty 30 "$@"
    $train --out "$out/$env/robust" --seeds 0-2 --filter robust "$@"
    $train --out "$out/$env/unfiltered" --seeds 0-2 --filter none "$@"
    $train --out "$out/$env/lagrangian" --seeds 0-2 --algorithm ppo-lagrangian "$@"
    $train --out "$out/$env/untrained" --seeds 0 --steps 0 "$@"
    for algorithm in sac td3; do
        $train --out "$out/$env/$algorithm" --seeds 0 --algorithm $algorithm "$@"
        $train --out "$out/$env/$algorithm-applied" --seeds 0 --algorithm $algorithm --store-action applied "$@"
    done
done
