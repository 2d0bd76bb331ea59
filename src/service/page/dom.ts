/** The only ways that anything gets into the page. Strings become text nodes, and never markup. */

type Child = Node | string;

/** An element that index.html is known to have. */
export function byId<T extends HTMLElement = HTMLElement>(id: string): T {
  return document.getElementById(id) as T;
}

/** A new element. */
export function html(tag: string, className: string, ...children: Child[]): HTMLElement {
  const element = document.createElement(tag);
  if (className) element.className = className;
  element.append(...children);
  return element;
}

/** A new SVG element. No user's text belongs in `attributes`. */
export function svg(tag: string, attributes: Record<string, string | number>, ...children: Child[]): SVGElement {
  const element = document.createElementNS('http://www.w3.org/2000/svg', tag);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, String(value));
  element.append(...children);
  return element;
}

/** Leaves alone what has not changed, so that a selection survives and a screen reader does not repeat itself. */
export function fill(parent: Element, ...children: Child[]): void {
  for (const [rank, child] of children.entries()) {
    const node = typeof child === 'string' ? document.createTextNode(child) : child;
    const old = parent.childNodes[rank];
    if (!old) parent.append(node);
    else if (!old.isEqualNode(node)) old.replaceWith(node);
  }
  while (parent.childNodes.length > children.length) parent.lastChild!.remove();
}

/** Runs `action` instead of sending the form. */
export function onSubmit(id: string, action: () => unknown): void {
  byId(id).addEventListener('submit', (event) => {
    event.preventDefault();
    action();
  });
}
