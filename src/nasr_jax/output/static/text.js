// Words and figures for people. Names only ever enter the page as text nodes.

function element(tag, ...children) {
  const made = document.createElement(tag);
  made.append(...children);
  return made;
}

// The panel's one message. Its kind is "problem", "busy" or none. `retry` adds a button that calls it.
function notify(text, { kind = "", retry = null } = {}) {
  Object.assign(byId("notice"), { textContent: text, className: kind });
  Object.assign(byId("retry"), { hidden: !retry, onclick: retry });
  if (kind === "problem") byId("panel").scrollTop = 0;
}

function distanceText(metres) {
  return metres < 999.5 ? `${Math.round(metres)} m` : `${+(metres / 1000).toFixed(1)} km`;
}

function percentText(share) {
  return share < 0.005 ? "<1%" : share >= 0.995 ? ">99%" : `${Math.round(100 * share)}%`;
}

function durationText(seconds) {
  const minutes = Math.round(seconds / 60);
  if (seconds < 597) return `${(seconds / 60).toFixed(1)} min`;
  return minutes < 60 ? `${minutes} min` : `${Math.floor(minutes / 60)} h ${minutes % 60} min`;
}
