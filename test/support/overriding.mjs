/** `target`, with `own` in place of some of its members. */
export function overriding(target, own) {
  return new Proxy(target, { get: (_, name) => own[name] ?? target[name]?.bind?.(target) ?? target[name] });
}
