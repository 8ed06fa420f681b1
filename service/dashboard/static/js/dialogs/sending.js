// Sending many files as one acquisition: the first that the service takes begins it.

import { Problem, upload } from "../api.js";

/** @import { Acquisition } from "../types.js" */

const REFUSALS = [413, 415, 422]; // These say nothing about the next file.

/** It keeps its acquisition, so that after a failure the same files can be sent again. */
export class Sender {
  /**
   * @param {Acquisition | null} acquisition The one to add to, if there is one yet.
   * @param {AbortSignal} signal
   */
  constructor(acquisition, signal) {
    this.acquisition = acquisition;
    this.signal = signal;
  }

  /**
   * Gives the files that were refused. If all are, it throws the first refusal.
   * @param {File[]} files
   * @param {object} options Those of each file.
   * @param {object} about What only the first file's request says: the name, the site.
   * @param {(text: string) => void} report
   */
  async send(files, options, about, report) {
    /** @type {[string, Problem][]} */
    const refused = [];
    const sorted = [...files].sort((a, b) => a.name.localeCompare(b.name, "en", { numeric: true }));
    for (const [place, file] of sorted.entries()) {
      const which = files.length > 1 ? ` ${place + 1} of ${files.length}` : "";
      const onProgress = (/** @type {number} */ share) =>
        report(share < 1 ? `Sending${which}: ${Math.floor(100 * share)} %` : `Reading${which}…`);
      try {
        this.acquisition = await this.#one(file, options, about, onProgress);
      } catch (problem) {
        if (!(problem instanceof Problem && REFUSALS.includes(problem.status))) throw problem;
        refused.push([file.name, problem]);
      }
    }
    if (refused.length === files.length) throw refused[0][1];
    return refused;
  }

  /**
   * @param {File} file
   * @param {object} options
   * @param {object} about
   * @param {(share: number) => void} onProgress
   */
  #one(file, options, about, onProgress) {
    if (this.signal.aborted) throw new Problem(0, "the upload was cut off");
    const type = /\.json$/i.test(file.name) ? "application/json" : "application/octet-stream";
    const how = { type, onProgress, signal: this.signal };
    if (!this.acquisition) {
      const query = { ...options, ...about, filename: file.name };
      return upload("/imports", query, file, { method: "POST", ...how });
    }
    const path = `/acquisitions/${this.acquisition.id}/files/${encodeURIComponent(file.name)}`;
    return upload(path, options, file, { method: "PUT", ...how });
  }
}
