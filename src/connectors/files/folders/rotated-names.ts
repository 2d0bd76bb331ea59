/** The names that log rotation gives. */

/** A number or a date, and perhaps `.gz`. */
const SUFFIX = /^([._-]\d[\d._T-]*)?(\.gz)?$/;
/** As logrotate's `extension` gives them: `app.1.log`. */
const BEFORE_EXTENSION = /^(.+?)[._-]\d[\d._T-]*(\.log)(\.gz)?$/;
/** Leads from a chosen name to a file that is not chosen itself. No listed name has it. */
export const BESIDE = '/../';

/** The names that this could be a rotation of, the longest first: for `app.log.2.gz`, `app.log.2` and `app.log`. */
export function basesOf(name: string): string[] {
  const bases: string[] = [];
  const start = name.lastIndexOf('/') + 1;
  for (let end = name.length - 1; end > start; end--) {
    if ('._-'.includes(name[end]!) && SUFFIX.test(name.slice(end))) bases.push(name.slice(0, end));
  }
  const inner = name.includes('.log') ? BEFORE_EXTENSION.exec(name.slice(start)) : null;
  if (inner) bases.push(name.slice(0, start) + inner[1]! + inner[2]!);
  return name.includes(BESIDE) ? [...bases, name.slice(0, name.indexOf(BESIDE))] : bases;
}

/** Whether both could be one log, or rotations of one. */
export function areRelated(a: string, b: string): boolean {
  const family = [a, ...basesOf(a)];
  return [b, ...basesOf(b)].some((name) => family.includes(name));
}
