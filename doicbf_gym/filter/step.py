"""The two halves of a filter step, over a range of episodes: take in a measurement, then choose an input."""

from doicbf_gym.filter.choice import choose, vouch
from doicbf_gym.filter.estimate import begin_estimate, commit, forget_state, locate, look_ahead, reread
from doicbf_gym.filter.observer import observe
from doicbf_gym.filter.reading import acting, audit, choose_turn, noise_excuses, predict, unwrap
from doicbf_gym.filter.records import Alarm, Memory, Program, Status, raise_alarm
from doicbf_gym.native import Entry, kernel
from doicbf_gym.native.vectors import all_finite, copy, fill

NOT_FINITE = -1
BLOCK = 16  # Episodes go through each stage of a step together, so that the processor can overlap them.


@kernel
def absorb(program: Program, memories: Memory, start: int, stop: int) -> int:
    """Takes in each `measured`. Returns the number of new alarms, or NOT_FINITE having changed nothing."""
    for i in range(start, stop):
        if not all_finite(program.nx, memories[i].measured):
            return NOT_FINITE
    alarms = 0
    for first in range(start, stop, BLOCK):
        last = min(first + BLOCK, stop)
        for i in range(first, last):
            _prepare(program, memories[i])
        if program.measures:
            observe(program, memories, first, last)
        for i in range(first, last):
            _move_on(program, memories[i])
            alarms += memories[i].alarm != memories[i].heard
        look_ahead(program, memories, first, last)
    return alarms


@kernel
def act(program: Program, memories: Memory, start: int, stop: int) -> int:
    """Turns each `request` into `u`. Returns 0, or NOT_FINITE having changed nothing."""
    for i in range(start, stop):
        if not all_finite(program.nu, memories[i].request):
            return NOT_FINITE
    for i in range(start, stop):
        choose(program, memories[i])
    return 0


@kernel
def _prepare(program: Program, memory: Memory) -> None:
    m = memory
    if m.doubt != Alarm.NONE:
        m.alarm = Alarm.NONE.value  # So that a graver one is not hidden behind it
    if not m.restart:
        for k in range(program.flow.angle_count):
            unwrap(program, m, program.flow.angles[k])


@kernel
def _move_on(program: Program, memory: Memory) -> None:
    m = memory
    if m.restart:
        _begin(program, m)
    elif m.pending:
        if m.unmeasured:
            predict(program, m, m.measured)
            forget_state(program, m)
        violated = m.audits and audit(program, m, program.dt) < 0
        if violated and m.guaranteed and m.doubt == Alarm.NONE and not noise_excuses(program, m):
            raise_alarm(m, Alarm.VIOLATION.value, 0)
        if m.alarm != m.heard or m.strayed:
            copy(program.nx, m.x, m.x_before)
            copy(program.nu, acting(program, m), m.u_before)
        commit(program, m)
        m.steps += 1
        m.t = m.steps * program.dt
        locate(program, m)
        if m.strayed and m.guaranteed and m.doubt == Alarm.NONE and not vouch(program, m):
            raise_alarm(m, Alarm.MODEL.value, 0)
    else:
        if program.noisy:
            reread(program, m)
        locate(program, m)
    if m.doubt != Alarm.NONE:
        _review(program, m)
    m.restart = m.pending = m.unmeasured = m.strayed = False


@kernel
def _review(program: Program, memory: Memory) -> None:
    """Between periods, a guarantee in doubt stands or falls by the present state alone."""
    m = memory
    if m.alarm != Alarm.NONE:
        m.doubt = Alarm.NONE.value  # It is lost for good.
        return
    if not m.pending:
        fill(m.capacity, m.headroom, 0.0)
        m.guaranteed = vouch(program, m)
        if m.guaranteed:
            m.doubt = m.heard = Alarm.NONE.value
    if not m.guaranteed:
        m.alarm = m.doubt


@kernel
def _begin(program: Program, memory: Memory) -> None:
    m = memory
    copy(program.nx, m.measured, m.x)
    fill(program.nd, m.d_hat, 0.0)
    copy(program.nd, program.declared_bound, m.e)
    copy(program.nd, program.declared_bound, m.bound)
    fill(m.capacity, m.headroom, 0.0)
    copy(program.nu, m.u, m.asked)
    m.steps, m.t = 0, 0.0
    m.status, m.correction = Status.PASSED.value, 0.0
    m.guaranteed = program.guarded
    m.alarm = m.heard = m.doubt = Alarm.NONE.value
    begin_estimate(program, m)
    for k in range(program.flow.angle_count):
        choose_turn(program, m, program.flow.angles[k])
    forget_state(program, m)
    locate(program, m)
    if m.audits:
        audit(program, m, 0.0)
    if program.guarded and not vouch(program, m):
        raise_alarm(m, Alarm.UNSAFE_START.value, 0)


ABSORB, ACT = Entry(absorb), Entry(act)
