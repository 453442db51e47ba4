name: bess-controller
