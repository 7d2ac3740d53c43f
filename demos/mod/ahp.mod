: A potassium channel that opens once it has bound two calcium ions, and so slows the firing.

NEURON {
    SUFFIX ahp
    USEION ca READ cai
    USEION k READ ek WRITE ik
    RANGE gbar
}

PARAMETER {
    gbar = 0.002 (S/cm2)
    binding = 200 (/ms-mM)
    release = 0.2 (/ms)
}

ASSIGNED {
    v (mV)
    cai (mM)
    ek (mV)
    ik (mA/cm2)
}

STATE { empty half open }

INITIAL { SOLVE scheme STEADYSTATE sparse }

BREAKPOINT {
    SOLVE scheme METHOD sparse
    ik = gbar*open*(v - ek)
}

KINETIC scheme {
    ~ empty <-> half (2*binding*cai, release)
    ~ half <-> open (binding*cai, 2*release)
    CONSERVE empty + half + open = 1
}
