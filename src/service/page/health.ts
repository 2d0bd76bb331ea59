import type { Status } from '../monitor/status-schema.js';
import { byId, fill, html } from './dom.js';
import { duration, moment } from './words.js';

/** What is wrong now, the queues, and what has lately happened. */
export function showHealth({ problems, queues, recent }: Status): void {
  showList('wrong', 'problems', problems, ({ text, advice, stopsWork }) =>
    html('li', '', html('b', stopsWork ? 'problem' : '', text), html('p', 'muted', advice)),
  );
  showList('delivery', 'queues', queues, ({ step, waiting, delivered, failedCalls, tryingMs, lastError }) => {
    const now = lastError
      ? `Has tried one for ${duration(tryingMs)}: ${lastError}`
      : waiting > 0
        ? 'Delivering'
        : 'Empty';
    const cells = [html('td', 'code', step), html('td', lastError ? 'roomy problem' : 'roomy muted', now)];
    return html('tr', '', ...cells, ...[waiting, delivered, failedCalls].map(numberCell));
  });
  showList('dead', 'dead-letters', recent.deadLetters, ({ time, step, message, record, origin }) =>
    html(
      'li',
      '',
      html(
        'div',
        'heading',
        html('b', '', step),
        html('span', 'muted', [origin, moment(time)].filter(Boolean).join(' · ')),
      ),
      html('p', 'problem', message),
      html('p', 'code muted', record),
    ),
  );
  showList('warned', 'warnings', recent.warnings, ({ time, message }) =>
    html('li', '', html('span', 'muted', `${moment(time)} `), message),
  );
  showList('batched', 'batches', recent.batches, ({ time, records, durationMs }) =>
    html('tr', '', html('td', '', moment(time)), numberCell(records), html('td', 'number', duration(durationMs))),
  );
}

/** A card with nothing in it is hidden. */
function showList<T>(card: string, list: string, items: readonly T[], show: (item: T) => HTMLElement): void {
  byId(card).hidden = items.length === 0;
  fill(byId(list), ...items.map(show));
}

function numberCell(value: number): HTMLElement {
  return html('td', 'number', value.toLocaleString('en'));
}
