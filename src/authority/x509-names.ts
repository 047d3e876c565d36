import * as pkijs from 'pkijs';
import { quote } from '../errors.js';
import { type Certificate, FORM, refuse } from './x509-certificate.js';

// Name constraints: RFC 5280, 4.2.1.10. pkijs ignores those of a root, lets a CA widen those of its issuer,
// and passes all the names of a form if one is permitted.

const HOST = /^(?:[\w-]+\.)*[\w-]+$/;
/** A URI whose host no parser could read otherwise: no user, no escapes, no IP address. */
const URI_HOST = /^[^:]+:\/\/((?:[\w-]+\.)*[a-z][\w-]*)(?::\d+)?(?:[/?#]|$)/i;

/** A name that cannot be compared with a constraint on its form is refused. */
export function checkNames(
  issuer: Certificate,
  subject: Certificate,
  altNames: readonly pkijs.GeneralName[],
): void {
  const { parsed, emails } = subject;
  const names = [...altNames, ...emails.map((value) => new pkijs.GeneralName({ type: FORM.email, value }))];
  if (parsed.subject.typesAndValues.length > 0)
    names.push(new pkijs.GeneralName({ type: FORM.directory, value: parsed.subject }));
  for (const name of names) {
    const compare = (bases: readonly pkijs.GeneralName[]) =>
      bases.filter(({ type }) => type === name.type).map((base) => isWithin(name, base));
    const permitted = compare(issuer.permitted);
    const isPermitted = permitted.length === 0 || permitted.includes(true);
    if (isPermitted && compare(issuer.excluded).every((inside) => inside === false)) continue;
    const shown = typeof name.value === 'string' ? `the name ${quote(name.value)}` : 'a name';
    refuse(`${shown} in ${subject.label} breaks the name constraints of ${issuer.label}`);
  }
}

/** Undefined if that cannot be told. */
function isWithin({ type, value: name }: pkijs.GeneralName, { value: base }: pkijs.GeneralName) {
  switch (type) {
    case FORM.dns:
      return isHostWithin(name, base) || isHostWithin(name, base.replace(/^\.?/, '.'));
    case FORM.uri:
      return isHostWithin(URI_HOST.exec(name)?.[1], base);
    case FORM.email:
      if (base.includes('@')) return name.toLowerCase() === base.toLowerCase();
      return isHostWithin(/^[^@]+@(.+)$/.exec(name)?.[1], base);
    case FORM.ip:
      return isAddressWithin(name.valueBlock.valueHexView, base.valueBlock.valueHexView);
    case FORM.directory:
      return isDirectoryWithin(name, base);
    default:
      return undefined;
  }
}

/** A base with a leading dot stands for the hosts below it, and an empty one for all. */
function isHostWithin(host: string | undefined, base: string): boolean | undefined {
  if (!host || !HOST.test(host)) return undefined;
  if (base === '') return true;
  if (!HOST.test(base.replace(/^\./, ''))) return undefined;
  const [name, domain] = [host.toLowerCase(), base.toLowerCase()];
  return domain.startsWith('.') ? name.endsWith(domain) : name === domain;
}

/** `range` is an address and then its mask. */
function isAddressWithin(address: Uint8Array, range: Uint8Array): boolean {
  if (range.length !== address.length * 2) return false;
  return address.every((byte, at) => ((byte ^ (range[at] ?? 0)) & (range[address.length + at] ?? 0)) === 0);
}

function isDirectoryWithin(name: pkijs.RelativeDistinguishedNames, base: pkijs.RelativeDistinguishedNames) {
  return base.typesAndValues.every((attribute, index) => name.typesAndValues[index]?.isEqual(attribute));
}
