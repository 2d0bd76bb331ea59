const TOKEN = 'millpond-token';
const READ_MS_MAX = 5000;

/** The service answered, with a problem document. */
export class Refused extends Error {
  readonly status: number;

  constructor(status: number, detail: string) {
    super(detail);
    this.status = status;
  }
}

/** Whether one has been entered in this tab. */
export function hasToken(): boolean {
  return sessionStorage.getItem(TOKEN) !== null;
}

/** Keeps it for this tab, without what a header could not hold. */
export function setToken(token: string): void {
  sessionStorage.setItem(TOKEN, token.replace(/[^\x21-\x7e]/g, ''));
}

/** A GET, or with a body a POST. The path is relative, so the service may be mounted anywhere. */
export async function ask<T>(path: string, body?: object, msMax = READ_MS_MAX): Promise<T> {
  const headers = new Headers(body && { 'content-type': 'application/json' });
  if (hasToken()) headers.set('authorization', `Bearer ${sessionStorage.getItem(TOKEN)}`);
  const call = body ? { method: 'POST', body: JSON.stringify(body) } : { signal: AbortSignal.timeout(msMax) };
  const response = await fetch(`v1/${path}`, { headers, ...call });
  const answer = await response.json();
  if (response.ok) return answer;
  throw new Refused(response.status, answer.detail);
}

/** Why `ask` failed, for people. */
export function reasonOf(error: unknown): string {
  return error instanceof Refused ? error.message : 'The service did not answer.';
}
