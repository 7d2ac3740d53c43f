: The calcium in a thin shell under the membrane. Buffers leave only a small share of it free.

NEURON {
    SUFFIX pool
    USEION ca READ ica WRITE cai
    RANGE free, tau
}

UNITS { FARADAY = (faraday) (coulomb) }

PARAMETER {
    free = 0.002
    depth = 0.1 (um)
    tau = 150 (ms)
    resting = 5e-5 (mM)
}

ASSIGNED { ica (mA/cm2) }

STATE { cai (mM) }

BREAKPOINT { SOLVE filling METHOD cnexp }

DERIVATIVE filling { cai' = -1e4*free*ica/(2*FARADAY*depth) + (resting - cai)/tau }
