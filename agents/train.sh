#!/bin/sh
# The commands behind results.csv and the reference agents. Run it from the repository's root:
#
#     agents/train.sh OUT [acc|bicycle|bicycle-v1] [OPTION...]
#
# The options, such as --workers 1, go to every command with several seeds. A rerun does only what is missing.
set -eu
out=${1:?Give a folder for the runs}
shift
case ${1:-} in
    acc | bicycle | bicycle-v1) envs=$1 && shift ;;
    *) envs="acc bicycle bicycle-v1" ;;
esac

for env in $envs; do
    train="doicbf-gym train --env $env --recipe agents/recipes/$env.toml --resume"
    seeds=0-4
    case $env in
        acc) $train --out "$out/$env/reference" ;;
        bicycle) seeds=0-2 && $train --out "$out/$env/reference" --steps 1000000 ;;
        bicycle-v1)
            train="$train --set max_episode_steps=150"
            $train --out "$out/$env/reference" --algorithm ppo-guided --recipe agents/recipes/bicycle-v1-reference.toml
            long="$train --recipe agents/recipes/$env-long.toml --set max_episode_steps=200 --set num_obstacles=10"
            $long --out "$out/$env/guided" --seeds $seeds --algorithm ppo-guided "$@"
            $long --out "$out/$env/filtered-long" --seeds 0 "$@"
            $long --out "$out/$env/lagrangian-long" --seeds 0 --algorithm ppo-lagrangian "$@"
            ;;
    esac
    $train --out "$out/$env/filtered" --seeds $seeds "$@"
    $train --out "$out/$env/penalty-30" --seeds $seeds --penalty 30 "$@"
    $train --out "$out/$env/lagrangian" --seeds $seeds --algorithm ppo-lagrangian "$@"
    [ "$env" != acc ] || $train --out "$out/$env/guided" --seeds $seeds --algorithm ppo-guided "$@"
    [ "$env" != bicycle-v1 ] || continue
    $train --out "$out/$env/penalty-3" --seeds $seeds --penalty 3 "$@"
    $train --out "$out/$env/robust" --seeds 0-2 --filter robust "$@"
    $train --out "$out/$env/unfiltered" --seeds 0-2 --filter none "$@"
    $train --out "$out/$env/untrained" --seeds 0 --steps 0 "$@"
    for algorithm in sac td3; do
        $train --out "$out/$env/$algorithm" --seeds 0 --algorithm $algorithm "$@"
        $train --out "$out/$env/$algorithm-applied" --seeds 0 --algorithm $algorithm --store-action applied "$@"
    done
done
