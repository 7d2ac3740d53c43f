: A calcium channel that opens only during a spike.

NEURON {
    SUFFIX calcium
    USEION ca READ eca WRITE ica
    RANGE gbar
}

PARAMETER { gbar = 0.001 (S/cm2) }

ASSIGNED {
    v (mV)
    eca (mV)
    ica (mA/cm2)
}

STATE { s }

INITIAL { s = steady(v) }

BREAKPOINT {
    SOLVE gate METHOD cnexp
    ica = gbar*s^2*(v - eca)
}

DERIVATIVE gate { s' = (steady(v) - s)/0.5 }

FUNCTION steady(v (mV)) { steady = 1/(1 + exp(-(v + 15)/7)) }
