"""Small pieces that several cores use."""

from amaranth import Cat, Module, Signal, Value

#: A memory's attributes that keep it out of block RAM, which a few words would waste.
LUT_RAM = {"ram_style": "distributed"}
#: The unsigned operand width of an 18×18 signed multiplier.
MULTIPLIER_BITS = 17


def noted(m: Module, name: str, value: Value) -> Signal:
    """``value`` a clock later, in a register called ``name``. Call it outside any ``m.If``."""
    register = Signal(value.shape(), name=name, reset_less=True)
    m.d.sync += register.eq(value)
    return register


def delayed(m: Module, value: Value, clocks: int = 1) -> Value:
    """``value`` as it was ``clocks`` clocks ago. Call it outside any ``m.If``."""
    for _ in range(clocks):
        value = noted(m, f"{getattr(Value.cast(value), 'name', 'value')}_q", value)
    return value


class Pause:
    """Lets a state machine wait for a pipeline. Make it outside the machine.

    Attributes
    ----------
    over : the last wait has ended. A state that follows one does nothing until then.
    """

    def __init__(self, m: Module, clocks: int) -> None:
        self._m, self._clocks = m, clocks
        self._left = Signal(range(clocks + 1), name="pause")
        self.over = self._left == 0
        with m.If(~self.over):
            m.d.sync += self._left.eq(self._left - 1)

    def then(self, state: str, clocks: int | None = None) -> None:
        """Go to ``state``, and wait there: by default for the longest time."""
        self._m.d.sync += self._left.eq(self._clocks if clocks is None else clocks)
        self._m.next = state


def times(value: Value, constant: int) -> Value:
    """Multiply by a small constant with shifts and adds, so that no multiplier is inferred."""
    return sum(value.shift_left(n) for n in range(constant.bit_length()) if constant >> n & 1)


def words_of(value: Value, width: int = 32) -> list[Value]:
    """Cut ``value`` into words, lowest first."""
    bits = Cat(value)
    return [bits[start : start + width] for start in range(0, len(bits), width)]
