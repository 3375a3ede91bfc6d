# An R for the live oracle that needs no root. `make setup` builds it inside the checkout.
# conda-forge has r-mediation for no R after 4.4. `make check-newest-r` leaves out both lines.
name: crosscheck-r
channels:
  - conda-forge
  - nodefaults
dependencies:
  - r-base=4.4
  - r-mediation
  - r-boot
  - r-lavaan
  - r-lme4
  - r-mass
  - r-mice
  - r-nnet
  - r-ordinal
  - r-sandwich
  - r-survey
  - r-survival
  - r-vgam
  - r-quantreg
  - r-knitr
  # These are for the references that come from R's own repository.
  - r-car
  - r-hmisc
  - r-lmtest
  - r-lpsolve
  - r-multcomp
  - r-mvtnorm
  - r-pkgcond
  - r-remotes
