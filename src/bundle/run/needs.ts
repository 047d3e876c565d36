// What a bundle requires of its host: the MCP client, or the adapter in a workflow.
import { quote, TrustError } from '../../errors.js';
import type { Manifest } from '../manifest.js';

/** The extensions that a client must have. */
export function needsOf(manifest: Manifest | undefined): string[] {
  return Object.entries(manifest?.host?.host_capabilities ?? {}).flatMap(([key, need]) =>
    need?.required ? key : [],
  );
}

/** Refuses a host that lacks a capability which the bundle requires. */
export function checkHost(needs: readonly string[], offered: readonly string[]): void {
  const missing = needs.find((key) => !offered.includes(key));
  if (missing !== undefined)
    throw new TrustError('UnsupportedFeature', `the bundle requires the host capability ${quote(missing)}`);
}
