// A browser that blocks site data throws at the mere mention of its stores.

function open(name) {
  try {
    return window[name];
  } catch {
    return { getItem: () => null, setItem() {}, removeItem() {} };
  }
}

export const forTab = open("sessionStorage");
export const forBrowser = open("localStorage");
