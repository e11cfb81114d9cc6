// Requests to the server, and the form for its token.

const TIMEOUT_S = 20;

// The answer, or an error with the server's `code`. If the server is silent, the code is "NoAnswer".
// With a `body`, the request is a POST.
async function ask(path, options = {}, { timeoutS = TIMEOUT_S, body, method, token = sessionStorage.getItem("token") } = {}) {
  const patience = new AbortController();
  const headers = token ? { Authorization: `Bearer ${token}` } : {};
  const timer = setTimeout(() => patience.abort(), 1000 * timeoutS);
  let response, answer;
  try {
    const request = { method: method ?? (body ? "POST" : "GET"), body: JSON.stringify(body), headers, signal: patience.signal };
    response = await fetch(`${path}?${new URLSearchParams(options)}`, request);
    answer = await response.json();
  } catch {
    const message = patience.signal.aborted
      ? `The server has not answered in ${timeoutS} seconds.`
      : "The server does not answer. Is nasr serve still running?";
    throw Object.assign(new Error(message), { code: "NoAnswer" });
  } finally {
    clearTimeout(timer);
  }
  if (!response.ok) throw Object.assign(new Error(answer.message), { code: answer.code });
  return answer;
}

// Tell of an error from `ask`. Where asking again may help, a button calls `retry`.
function showFailure(error, retry) {
  if (error.code === "Unauthorized") askForToken();
  else notify(error.message, { kind: "problem", retry: ["NoAnswer", "Overloaded"].includes(error.code) ? retry : null });
}

function askForToken() {
  byId("query").hidden = true;
  byId("login").hidden = false;
  byId("token").focus();
  if (sessionStorage.getItem("token")) notify("The token that you gave is not the server's token.", { kind: "problem" });
  else notify("This server asks for its token.");
}

byId("login").onsubmit = (event) => {
  event.preventDefault();
  sessionStorage.setItem("token", byId("token").value);
  // A server that was restarted may have another run. The address keeps the query.
  location.reload();
};
