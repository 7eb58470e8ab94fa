// Builds and updates the elements of a page. Text only ever goes into text nodes, so a name cannot become markup.

export const byId = (id) => document.getElementById(id);

/**
 * Makes an element. `tag` may have classes, as "p.muted". A plain object as the first child holds its properties.
 * Children may be nested in arrays. Those that are null, false or "" are left out, so `isShown && child` is optional.
 */
export function el(tag, ...children) {
  const [name, ...classes] = tag.split(".");
  const element = document.createElement(name);
  element.classList.add(...classes);
  if (children[0]?.constructor === Object) {
    Object.assign(element, children.shift());
  }
  element.append(...children.flat(Infinity).filter(isContent));
  return element;
}

function isContent(child) {
  return child != null && child !== false && child !== "";
}

/** Gives `parent` these children. What has not changed stays in place, so that no tap or selection is lost. */
export function fill(parent, ...children) {
  const wanted = [...el("div", ...children).childNodes];
  wanted.forEach((child, index) => {
    const present = parent.childNodes[index];
    if (present) {
      update(present, child);
    } else {
      parent.append(child);
    }
  });
  while (parent.childNodes.length > wanted.length) {
    parent.lastChild.remove();
  }
}

function update(present, wanted) {
  if (present.isEqualNode(wanted)) return;
  const differsOnlyInside = present.children && present.cloneNode().isEqualNode(wanted.cloneNode());
  if (differsOnlyInside) {
    fill(present, [...wanted.childNodes]);
  } else {
    present.replaceWith(wanted);
  }
}
