// The bits of `quality_flag`.

export const FLAGS = [
  [1, "Saturated", "#ff7a7a", "The detector was almost never live here."],
  [2, "Unconstrained", "#9aabc0", "The data say too little to fix the flux."],
  [4, "Non-physical", "#f08cdb", "There are more counts than the deadtime allows."],
  [8, "Data lost", "#ffe066", "The source lost events during this profile."],
  [16, "Not converged", "#b28cff", "The fit did not converge, or failed."],
  [32, "Shadowed", "#5c9dff", "Photons that were not recorded may have blinded the detector."],
  [64, "Misfit", "#8fd968", "The basis does not follow the counts here."],
  [128, "Unsteady", "#e8742c", "The light changed within the profile, which biases the flux."],
  [
    256,
    "Deadtime sensitive",
    "#4fd1b5",
    "The value hangs on the deadtime or the detector's model.",
  ],
  [512, "Detector misfit", "#d9b38c", "The detector does not behave as the model says."],
].map(([bit, name, colour, meaning]) => ({ bit, name, colour, meaning }));

export const flagNames = (bits) =>
  FLAGS.filter(({ bit }) => bits & bit)
    .map(({ name }) => name.toLowerCase())
    .join(", ");
