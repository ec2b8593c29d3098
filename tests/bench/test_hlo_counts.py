"""The counts that stand in for a GPU's times, on a program small enough to count by hand."""

import pytest

PROGRAM = """
%fused (p: f32[100]) -> f32[100] {
  %p = f32[100]{0} parameter(0)
  %e = f32[100]{0} exponential(%p)
  ROOT %l = f32[100]{0} log(%e)
}

%body (state: (f32[100])) -> (f32[100]) {
  %state = (f32[100]{0}) parameter(0)
  %x = f32[100]{0} get-tuple-element(%state), index=0
  %y = f32[100]{0} fusion(%x), kind=kLoop, calls=%fused
  ROOT %next = (f32[100]{0}) tuple(%y)
}

%test (state.1: (f32[100])) -> pred[] {
  %state.1 = (f32[100]{0}) parameter(0)
  %x.1 = f32[100]{0} get-tuple-element(%state.1), index=0
  ROOT %more = pred[] fusion(%x.1), kind=kInput, calls=%any
}

ENTRY %main (a: f64[10,10]) -> (f32[100]) {
  %a = f64[10,10]{1,0} parameter(0)
  %b = f32[100]{0} fusion(%a), kind=kLoop, calls=%narrow
  %c = (f32[100]{0}) tuple(%b)
  %d = (f32[100]{0}) while(%c), condition=%test, body=%body, x={"known_trip_count":{"n":"5"}}
  ROOT %f = (f32[100]{0}) while(%d), condition=%test, body=%body, op_name="loop_0123abcd/while"
}
"""


def test_a_loop_of_unknown_length_waits_for_the_host_at_every_turn(script):
    program = script("hlo_counts").Program(PROGRAM)
    assert program.once == {"launches": 1 + 5 + 1, "waits": 1, "bytes": 1200 + 5 * 800 + 401}
    assert program.each_turn == {"loop_0123abcd": {"launches": 2, "waits": 1, "bytes": 800 + 401}}


def test_a_loop_whose_turns_cannot_be_counted_is_refused(script):
    with pytest.raises(ValueError, match="unknown length"):
        script("hlo_counts").Program(PROGRAM.replace("loop_0123abcd", ""))
