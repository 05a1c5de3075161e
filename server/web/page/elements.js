/** @type {(selector: string) => HTMLElement} */
export const find = (selector) => document.querySelector(selector);

/**
 * Children that are strings become text, never markup.
 * @type {(tag: string, properties: object, ...children: unknown[]) => HTMLElement}
 */
export function element(tag, properties, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children.filter(Boolean));
  return made;
}

/** @type {(made: HTMLElement, key: string | number) => HTMLElement} */
export function keyed(made, key) {
  made.dataset.key = key;
  return made;
}

/** @type {(headings: string[], rows: HTMLElement[]) => HTMLElement} */
export function table(headings, rows) {
  const head = element('tr', {}, ...headings.map((heading) => element('th', {}, heading)));
  return element('table', {}, element('thead', {}, head), element('tbody', {}, ...rows));
}

/** Nodes without a key are matched by their order among those of the same tag. */
function byIdentity(nodes) {
  const counts = new Map();
  return new Map(
    nodes.map((node) => {
      const kind = `${node.nodeName} ${node.dataset?.key ?? ''}`;
      counts.set(kind, (counts.get(kind) ?? 0) + 1);
      return [`${counts.get(kind)} ${kind}`, node];
    }),
  );
}

function copyAttributes(old, fresh) {
  for (const name of old.getAttributeNames()) if (!fresh.hasAttribute(name)) old.removeAttribute(name);
  for (const { name, value } of fresh.attributes) {
    if (old.getAttribute(name) === value) continue;
    // The page's content security policy refuses the attribute, but not the property.
    if (name === 'style') old.style.cssText = value;
    else old.setAttribute(name, value);
  }
}

function morph(old, fresh) {
  if (old.nodeType === Node.TEXT_NODE) {
    if (old.data !== fresh.data) old.data = fresh.data;
    return;
  }
  copyAttributes(old, fresh);
  // A handler knows the status that it was made for.
  old.onclick = fresh.onclick;
  old.onchange = fresh.onchange;
  morphChildren(old, [...fresh.childNodes]);
}

function morphChildren(parent, children) {
  const existing = byIdentity([...parent.childNodes]);
  const wanted = byIdentity(children);
  for (const [identity, node] of existing) if (!wanted.has(identity)) node.remove();
  let next = parent.firstChild;
  for (const [identity, fresh] of wanted) {
    const old = existing.get(identity);
    if (old) morph(old, fresh);
    if (old && old === next) next = next.nextSibling;
    else parent.insertBefore(old ?? fresh, next);
  }
}

/**
 * Changes the existing elements in place, so that the focus and an open menu survive. If the focused control goes away,
 * the focus passes to its row or its tape.
 * @type {(parent: HTMLElement, children: unknown[]) => void}
 */
export function update(parent, children) {
  const focused = document.activeElement;
  const heirs = [focused, focused.parentElement?.closest('[tabindex]'), find('main')];
  const hadFocus = parent.contains(focused);
  morphChildren(parent, children.filter(Boolean));
  if (hadFocus && document.activeElement !== focused) {
    heirs.find((heir) => heir?.isConnected).focus({ preventScroll: true });
  }
}
