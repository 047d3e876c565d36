// What each of MTF's permissions means here. docs/bundles.md says the same for people.
import { TrustError } from '../../errors.js';
import type { BundlePermissionName, BundlePolicy, BundleTerms } from '../../generated/types.js';
import type { Reach } from '../../sandbox/bubblewrap.js';
import type { Permissions } from '../manifest.js';

export const PERMISSION_NAMES = ['filesystem', 'network', 'environment', 'subprocess', 'native'] as const;

/** The values that each one includes, besides itself and `none`. */
const INCLUDES: Record<string, readonly string[]> = {
  write: ['read'],
  full: ['read', 'write', 'outbound', 'inbound', 'restricted'],
};

/** What was declared, with the operator's grants in its place. A declaration beyond the policy needs a grant. */
export function permissionsOf(
  declared: Permissions,
  policy: BundlePolicy,
  { grant = {} }: BundleTerms,
): Permissions {
  const beyond = PERMISSION_NAMES.filter((name) => {
    const most = policy.permissions?.[name] ?? 'none';
    return !grant[name] && !['none', most, ...(INCLUDES[most] ?? [])].includes(declared[name]);
  });
  if (beyond.length === 0) return { ...declared, ...grant };
  const flags = beyond.map((name) => `--grant ${name}=${declared[name]}`).join(' ');
  throw new TrustError(
    'PolicyViolation:BundlePermissions',
    `it declares more than the policy allows; to allow that, give ${flags}`,
  );
}

export function describePermissions(permissions: Partial<Permissions>): string {
  return PERMISSION_NAMES.map((name) => `${name}=${permissions[name] ?? 'none'}`).join(' ');
}

export function reachOf({ filesystem, network, subprocess }: Permissions): Omit<Reach, 'mounts' | 'shared'> {
  return {
    writesShared: filesystem === 'write' || filesystem === 'full',
    systemPrograms: subprocess === 'full',
    network: network !== 'none',
    withheld: {
      children: subprocess === 'none',
      listening: network === 'outbound',
      localSockets: network !== 'full',
    },
  };
}

/** The limits that would not hold. @throws TrustError `SandboxUnavailable` unless the operator has accepted each. */
export function checkEnforced(
  { network, subprocess, native }: Permissions,
  { isSandboxed, isNode }: { readonly isSandboxed: boolean; readonly isNode: boolean },
  { acceptUnenforced = [] }: BundleTerms,
): BundlePermissionName[] {
  const open = !isSandboxed && 'there is no bubblewrap';
  const obstacles: Record<BundlePermissionName, string | false> = {
    filesystem: open,
    network: network !== 'full' && (open || (network === 'inbound' && 'what can answer can also call out')),
    environment: open,
    subprocess: subprocess !== 'full' && open,
    native:
      native === 'none' &&
      (open ||
        (!(isNode && subprocess === 'none') && 'only a Node without subprocesses can refuse native code')),
  };
  const unenforced = PERMISSION_NAMES.filter((name) => obstacles[name]);
  const refused = unenforced.filter((name) => !acceptUnenforced.includes(name));
  if (refused.length === 0) return unenforced;
  const causes = [...new Set(refused.map((name) => obstacles[name]))].join(', and ');
  throw new TrustError(
    'SandboxUnavailable',
    `its limits cannot all be enforced, since ${causes}; to run it all the same, give --accept-unenforced ${unenforced.join(',')}`,
  );
}
