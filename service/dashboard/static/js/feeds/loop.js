/**
 * Runs `step` again and again, never twice at once and not while the page is hidden.
 * It rests at least as long as twice the step took, so a busy service is asked less often.
 * Returns a function that cuts the rest short.
 */
export function loop(step, restS) {
  let timer = null;
  let running = false;
  let again = false;

  async function run() {
    clearTimeout(timer);
    again = running;
    if (running || document.hidden) return;
    running = true;
    const began = performance.now();
    try {
      await step();
    } finally {
      running = false;
      const politeMs = Math.min(2 * (performance.now() - began), 5000);
      timer = setTimeout(run, again ? 0 : Math.max(restS() * 1000, politeMs));
    }
  }

  document.addEventListener("visibilitychange", run);
  timer = setTimeout(run);
  return run;
}
