// The two signals that the charts can show, with the API's names for their arrays.

import { scientific, si } from "./format.js";

export const SIGNALS = {
  flux: {
    name: "Flux",
    label: "Flux",
    arrays: ["flux_hz", "flux_lower_hz", "flux_upper_hz"],
    tick: (value) => si(value, "Hz", 6, true),
    show: (value) => si(value, "Hz"),
  },
  range: {
    name: "Range-corrected signal",
    label: "Signal (m²\u2009Hz)",
    arrays: ["range_corrected_m2_hz", "range_corrected_lower_m2_hz", "range_corrected_upper_m2_hz"],
    tick: (value) => scientific(value, 6),
    show: (value) => `${scientific(value)} m²\u2009Hz`,
  },
};
