import { utf8Length } from '../encoding/bytes.js';
import { canonicalize } from '../encoding/canonical.js';
import { quote } from '../errors.js';
import type { Findings } from '../metadata/findings.js';
import { httpsUrl, isEcosystem, isMainRegistry, looksPublic } from './hosts.js';
import { type ListedPackage, type Listing, type Remote, SLOT } from './listing.js';

const PUBLISHER_META = 'io.modelcontextprotocol.registry/publisher-provided';
const MOST_META_BYTES = 4096;
const RANGE = /^latest$|^[\^~<>=]|\|\|| - |^(?:v?\d+\.){0,2}[x*](?:\.|$)/i;
const RELEASE_ASSET = new Map([
  ['github.com', /^\/[^/]+\/[^/]+\/releases\/download\/[^/]+\/./],
  ['gitlab.com', /\/-\/(?:releases\/[^/]+\/downloads\/.|package_files\/\d+\/download$)/],
]);

/** What the official MCP registry demands beyond the schema, but for proof of owning the name and packages. */
export function applyRegistryRules(listing: Listing, findings: Findings): void {
  checkVersion(listing.version, findings);
  for (const [index, each] of listing.packages.entries())
    checkPackage(each, findings.at(`packages.${index}`));
  for (const [index, each] of listing.remotes.entries()) checkRemote(each, findings.at(`remotes.${index}`));
  for (const [key, value] of Object.entries(listing.meta)) {
    if (key !== PUBLISHER_META) findings.warn(`the registry drops ${quote(key)} from _meta`);
    else if (utf8Length(canonicalize(value)) > MOST_META_BYTES)
      findings.fail(`the publisher's _meta is over ${MOST_META_BYTES} bytes`);
  }
}

function checkVersion(version: string | undefined, { fail }: Findings): void {
  if (version !== undefined && RANGE.test(version)) fail(`${quote(version)} is not one fixed version`);
}

function checkPackage(listed: ListedPackage, findings: Findings): void {
  const { registryType: type, registryBaseUrl, identifier, version } = listed;
  const { fail } = findings;
  checkVersion(version, findings);
  if (!isEcosystem(type)) fail(`the registry takes no packages of the type ${quote(type)}`);
  else if (
    [registryBaseUrl, addressIn(listed)].some((url) => url !== undefined && !isMainRegistry(type, url))
  )
    fail(`it is not on a main public registry for ${type}`);
  if (type === 'oci' && identifier.endsWith(':latest')) checkVersion('latest', findings);
  if (type !== 'mcpb') return;
  const url = httpsUrl(identifier);
  if (!url || !RELEASE_ASSET.get(url.host)?.test(url.pathname))
    fail("a bundle's address must be a release asset on GitHub or GitLab, over https");
  if (!/mcp/i.test(identifier)) fail(`a bundle's address must contain "mcp"`);
}

/** The name of an image starts with its registry, unless that is the default one. */
function addressIn({ registryType, identifier }: ListedPackage): string | undefined {
  const [first = '', second] = identifier.split('/', 2);
  const namesHost = registryType === 'oci' && second !== undefined && /[.:]|^localhost$/.test(first);
  return namesHost ? `https://${first}` : undefined;
}

function checkRemote({ url, variables }: Remote, { fail }: Findings): void {
  for (const [, name = ''] of url.matchAll(SLOT))
    if (!variables.has(name)) fail(`the variable ${quote(name)} of its URL is not declared`);
  // Whatever stands in a slot is the user's to choose, so it is taken to be public.
  if (!looksPublic(url.replace(/:\{[^{}]*\}/g, '').replace(SLOT, 'any.example')))
    fail('its URL must be https, and not local');
}
