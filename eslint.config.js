// Which JavaScript is checked, and by what rules. Any file that is not listed here is.

import js from "@eslint/js";
import globals from "globals";

const PAGE = "service/dashboard/static";

// The files of 0.1.0 are neither linted nor type-checked. Add nothing to this list.
const UNCHECKED = [
  "{api,condition,dom,format,grid,main,quality,signals,state,storage}.js",
  "charts/{curves,image,limits,plot,profile,raster,ticks}.js",
  "dialogs/{analyse,browse,calibrate,confirm,dialog,download,sign-in,start,upload}.js",
  "feeds/{image,loop,profile,service}.js",
  "forms/{fields,form,numbers,recipe,sources}.js",
  "panels/{analysis,figures,header,notices,views}.js",
].map((pattern) => `${PAGE}/js/${pattern}`);

const MARKUP = ["innerHTML", "outerHTML", "insertAdjacentHTML"].map((property) => ({
  property,
  message: "Users' text stays text: build elements with `el`.",
}));

export default [
  { ignores: [".venv/", "dist/", `${PAGE}/vendor/`, ...UNCHECKED] },
  js.configs.recommended,
  {
    rules: {
      eqeqeq: ["error", "always", { null: "ignore" }],
      "no-restricted-properties": ["error", ...MARKUP],
      "no-shadow": "error",
      "no-var": "error",
      "prefer-const": "error",
    },
  },
  { files: [`${PAGE}/**`], languageOptions: { globals: globals.browser } },
  { ignores: [`${PAGE}/**`], languageOptions: { globals: globals.node } },
];
