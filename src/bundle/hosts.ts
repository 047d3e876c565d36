/** The main public registries of each ecosystem. A leading dot stands for the hosts below a domain. */
const REGISTRIES = new Map([
  ['npm', ['registry.npmjs.org', 'registry.yarnpkg.com']],
  ['pypi', ['pypi.org', 'files.pythonhosted.org']],
  ['nuget', ['api.nuget.org']],
  ['oci', ['docker.io', 'ghcr.io', 'quay.io', 'mcr.microsoft.com', '.pkg.dev', '.azurecr.io']],
  ['mcpb', ['github.com', 'gitlab.com']],
]);
/** The time to encode a host's name grows faster than its length. */
const LONGEST_URL = 2048;
const LOCAL =
  /^[^.]*\.?$|\.(?:localhost|local|internal)\.?$|^(?:0|10|127|169\.254|192\.168|172\.(?:1[6-9]|2\d|3[01]))(?:\.\d+)+$/;

export function isEcosystem(name: string): boolean {
  return REGISTRIES.has(name);
}

export function isMainRegistry(ecosystem: string, address: string): boolean {
  const host = httpsUrl(address)?.host ?? '';
  const hosts = REGISTRIES.get(ecosystem) ?? [];
  return hosts.some((known) => (known.startsWith('.') ? host.endsWith(known) : host === known));
}

/** Whether it is https, and its host does not look local or private. Nothing is looked up. */
export function looksPublic(address: string): boolean {
  const url = httpsUrl(address);
  return url !== undefined && !LOCAL.test(url.hostname);
}

export function httpsUrl(address: string): URL | undefined {
  const url = parseUrl(address);
  return url?.protocol === 'https:' ? url : undefined;
}

export function parseUrl(address: string): URL | undefined {
  return address.length <= LONGEST_URL && URL.canParse(address) ? new URL(address) : undefined;
}
