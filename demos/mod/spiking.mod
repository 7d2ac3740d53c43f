: The sodium and potassium currents of a spike, as Boltzmann curves with bell-shaped time constants.

NEURON {
    SUFFIX spiking
    USEION na READ ena WRITE ina
    USEION k READ ek WRITE ik
    RANGE gnabar, gkbar
}

PARAMETER {
    gnabar = 0.1 (S/cm2)
    gkbar = 0.03 (S/cm2)
}

ASSIGNED {
    v (mV)
    celsius (degC)
    ena (mV)
    ek (mV)
    ina (mA/cm2)
    ik (mA/cm2)
    speed
}

STATE { m h n }

INITIAL {
    speed = 3^((celsius - 34)/10)
    m = open(v, -36, 6)
    h = open(v, -52, -6)
    n = open(v, -28, 10)
}

BREAKPOINT {
    SOLVE gates METHOD cnexp
    ina = gnabar*m^3*h*(v - ena)
    ik = gkbar*n^4*(v - ek)
}

DERIVATIVE gates {
    m' = speed*(open(v, -36, 6) - m)/(0.05 + 0.2*bell(v, -38, 15))
    h' = speed*(open(v, -52, -6) - h)/(0.4 + 5*bell(v, -55, 15))
    n' = speed*(open(v, -28, 10) - n)/(0.6 + 2.5*bell(v, -50, 25))
}

FUNCTION open(v (mV), half (mV), width (mV)) {
    open = 1/(1 + exp((half - v)/width))
}

FUNCTION bell(v (mV), centre (mV), width (mV)) {
    bell = 1/cosh((v - centre)/width)
}
