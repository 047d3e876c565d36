import { printable } from '../errors.js';

/** A string always becomes a text node. What is absent or false is left out. */
export type Child = Node | string | false | undefined;
type Attributes = Readonly<Record<string, string | number | boolean | undefined>>;

export function h<Tag extends keyof HTMLElementTagNameMap>(
  tag: Tag,
  attributes: Attributes = {},
  ...children: Child[]
): HTMLElementTagNameMap[Tag] {
  return furnish(document.createElement(tag), attributes, children);
}

export function svg(
  tag: keyof SVGElementTagNameMap,
  attributes: Attributes,
  ...children: Child[]
): SVGElement {
  return furnish(document.createElementNS('http://www.w3.org/2000/svg', tag), attributes, children);
}

/** Characters that break or reorder text are spelt out, so that no name can pass for another by them. */
export function fill(parent: Element, ...children: Child[]): void {
  parent.replaceChildren(
    ...children.flatMap((child) => (typeof child === 'string' ? printable(child) : child || [])),
  );
}

function furnish<E extends Element>(element: E, attributes: Attributes, children: Child[]): E {
  for (const [name, value] of Object.entries(attributes))
    if (value !== undefined && value !== false) element.setAttribute(name, value === true ? '' : `${value}`);
  fill(element, ...children);
  return element;
}

/** Makes `shown` like `wanted` in place, so that focus, scrolling and animations go on. Listeners are not copied. */
export function patch(shown: ChildNode, wanted: ChildNode): void {
  if (shown.isEqualNode(wanted)) return;
  if (
    !(shown instanceof Element && wanted instanceof Element) ||
    shown.tagName !== wanted.tagName ||
    shown.childNodes.length !== wanted.childNodes.length
  ) {
    shown.replaceWith(wanted);
    return;
  }
  for (const name of shown.getAttributeNames()) if (!wanted.hasAttribute(name)) shown.removeAttribute(name);
  for (const { name, value } of wanted.attributes) shown.setAttribute(name, value);
  for (const [index, child] of [...wanted.childNodes].entries())
    patch(shown.childNodes[index] as ChildNode, child);
}

/** An element of index.html. */
export function fixed(selector: string): HTMLElement {
  return document.querySelector(selector) as HTMLElement;
}
