import type { Status } from '../monitor/status-schema.js';
import { ask, hasToken, Refused, reasonOf, setToken } from './api.js';
import { Charts } from './charts.js';
import { byId, fill, onSubmit } from './dom.js';
import { showHealth } from './health.js';
import { showPanels } from './panels.js';
import { StateBrowser } from './state-browser.js';
import { moment } from './words.js';

const POLL_MS = 500;
const THEME = 'millpond-theme';
/** A job is behind once this many batches in a row took longer than the interval. */
const SLOW_SAMPLES = 3;

const charts = new Charts();
const states = new StateBrowser();
let lastSeen: { readonly at: number; readonly what: string } | undefined;

function announce(phase: string, tone: 'good' | 'wait' | 'bad', alert = ''): void {
  fill(byId('phase'), phase);
  byId('phase').dataset.tone = tone;
  fill(byId('alert'), alert);
  byId('alert').hidden = alert === '';
  document.title = `${phase} · Millpond`;
}

function show(status: Status): void {
  const { phase, failure, samples, batchInterval, problems } = status;
  lastSeen = { at: Date.now(), what: status.member ? 'member' : batchInterval === undefined ? 'store' : 'job' };
  byId('main').hidden = false;
  byId('main').classList.remove('stale');
  byId('sign-in').hidden = true;
  const slow = samples.slice(-SLOW_SAMPLES).filter(({ durationMs }) => durationMs > (batchInterval ?? durationMs));
  const isLive = phase === 'running' || phase === 'stopping';
  if (isLive && problems.some(({ stopsWork }) => stopsWork)) announce('Stuck', 'bad');
  else if (phase === 'running' && problems.length > 0) announce('Needs attention', 'wait');
  else if (phase === 'running' && slow.length === SLOW_SAMPLES) announce('Behind', 'wait');
  else
    announce(
      phase[0]!.toUpperCase() + phase.slice(1),
      phase === 'running' ? 'good' : failure ? 'bad' : 'wait',
      failure,
    );
  fill(byId('location'), status.location ?? '');
  charts.show(status);
  showHealth(status);
  showPanels(status);
  states.show(status);
}

function showFailure(error: unknown): void {
  byId('main').classList.add('stale');
  if (error instanceof Refused && error.status === 401) {
    announce('Locked', 'wait', hasToken() ? 'That token is wrong.' : '');
    byId('sign-in').hidden = false;
    byId('token').focus();
  } else if (error instanceof Refused || !lastSeen) announce('No answer', 'bad', reasonOf(error));
  else
    announce(
      'Gone',
      'bad',
      `The ${lastSeen.what} has gone away. This is how it was at ${moment(lastSeen.at)}; the page goes on when it is back.`,
    );
}

async function poll(): Promise<void> {
  // A hidden tab costs the job nothing, and a locked one waits for its token.
  if (!document.hidden && byId('sign-in').hidden) await ask<Status>('status').then(show, showFailure);
  setTimeout(poll, POLL_MS);
}

function applyTheme(): void {
  const theme = localStorage.getItem(THEME) ?? (prefersDark.matches ? 'dark' : 'light');
  document.documentElement.dataset.theme = theme;
  fill(byId('theme'), theme === 'dark' ? 'Light' : 'Dark');
  charts.repaint();
}

const prefersDark = matchMedia('(prefers-color-scheme: dark)');
prefersDark.addEventListener('change', applyTheme);
byId('theme').addEventListener('click', () => {
  localStorage.setItem(THEME, document.documentElement.dataset.theme === 'dark' ? 'light' : 'dark');
  applyTheme();
});

onSubmit('sign-in', () => {
  setToken(byId<HTMLInputElement>('token').value);
  byId<HTMLFormElement>('sign-in').reset();
  byId('sign-in').hidden = true;
});

onSubmit('save', async () => {
  const name = byId<HTMLInputElement>('savepoint-name').value || undefined;
  fill(byId('save-note'), 'Saving…');
  const note = await ask<Status['savepoints'][number]>('savepoints', { name }).then((made) => {
    byId<HTMLFormElement>('save').reset();
    return `Saved version ${made.version} as ${made.name}.`;
  }, reasonOf);
  fill(byId('save-note'), note);
});

applyTheme();
void poll();
