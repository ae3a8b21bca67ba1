// Requests to the run.

// Return the server's answer, or throw an error whose message is fit to show. A `body` is posted.
export async function ask(path, body) {
  const post = { method: "POST", headers: { "Content-Type": "application/json" }, body: JSON.stringify(body) };
  const response = await fetch(path, body && post).catch(() => {
    throw new Error("The run has ended, or does not answer.");
  });
  const answer = await response.json().catch(() => null);
  if (response.ok && answer) return answer;
  throw new Error(answer?.text ?? `error: the run answered ${response.status} ${response.statusText}`);
}
