from cmz_safe_control.simulation.lockstep import Lockstep


def waiting_at(stamp):
    turn = Lockstep()
    turn.begin(stamp)
    return turn


def test_an_answer_needs_both_the_step_and_the_command_in_either_order():
    early, late = waiting_at(5), waiting_at(5)
    early.hear_command([1.5], "message")
    late.hear_step(5, [1.5])
    assert early.answer is None and late.answer is None
    early.hear_step(5, [1.5])
    late.hear_command([1.5], "message")
    assert early.answer == late.answer == "message"


def test_another_samples_step_is_no_answer():
    turn = waiting_at(5)
    turn.hear_command([1.5], "message")
    turn.hear_step(4, [1.5])
    assert turn.answer is None


def test_other_commands_are_passed_over():
    turn = waiting_at(5)
    for values, message in (([0.0], "before"), ([1.5], "answer"), ([0.0], "after")):
        turn.hear_command(values, message)
    turn.hear_step(5, [1.5])
    assert turn.answer == "answer"


def test_the_last_samples_command_does_not_answer_the_next_even_if_equal():
    turn = waiting_at(5)
    turn.hear_command([2.0], "old")
    turn.begin(6)
    turn.hear_step(6, [2.0])
    assert turn.answer is None
