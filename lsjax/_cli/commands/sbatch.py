import inspect
from pathlib import Path

import lsjax
from lsjax._cli.app import MACHINES, Json, app, show
from lsjax._errors import input_error, suggest


@app.command(group=MACHINES)
def sbatch(
    *command: str,
    shards: int,
    time: str,
    cores: int = 1,
    gpus: int = 0,
    memory: str | None = None,
    partition: str | None = None,
    account: str | None = None,
    out: Path,
    json: Json = False,
) -> None:
    """Write a SLURM script that runs a command as a job array.

    For example: `lsjax sbatch --shards 8 --time 2:00:00 --out job.sh -- fit model.toml data.csv
    --starts 4096 --out runs`

    Args:
        command: After `--`, any command that takes --shard, with its own --out.
        shards: The number of tasks in the array.
        time: The time limit of each task, such as 2:00:00.
        cores: The cores of each task.
        gpus: The GPUs of each task.
        memory: The memory of each task, such as 4G.
        partition: The partition.
        account: The account to charge.
        out: The script's file. Another file is never replaced.
    """
    if words := command[1:] if command[:1] == ("lsjax",) else command:
        _check_now(words)
    result = lsjax.sbatch(
        command,
        shards=shards,
        time=time,
        cores=cores,
        gpus=gpus,
        memory=memory,
        partition=partition,
        account=account,
        out=out,
    )
    show(result, json)


def _check_now(words: tuple[str, ...]) -> None:
    """A mistyped command should fail here, and not after hours in the queue."""
    batches = [name for name in app if _runs_a_batch(name)]
    if words[0] not in batches:
        cause = f"'{words[0]}' is not a command that can run in shards"
        raise input_error(cause, "command", suggest(words[0], batches))
    app.parse_args(list(words), exit_on_error=False, print_error=False)


def _runs_a_batch(name: str) -> bool:
    function = app[name].default_command
    return function is not None and "running" in inspect.signature(function).parameters
