/** Children that are strings become text, never markup. */
export function element(tag, properties, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children.filter(Boolean));
  return made;
}

/** Replaces children only where they differ, so that a focused button or an open menu survives each update. */
export function update(parent, children) {
  for (const [i, child] of children.entries()) {
    const old = parent.children[i];
    if (!old) parent.append(child);
    else if (old.dataset.key === child.dataset.key && old.matches('tr, .tape')) update(old, [...child.children]);
    else if (!old.isEqualNode(child)) old.replaceWith(child);
  }
  while (parent.children.length > children.length) parent.lastChild.remove();
}

export function keyed(made, key) {
  made.dataset.key = key;
  return made;
}
