import { quote, TrustError } from '../errors.js';
import type { Implementation } from '../metadata/workflow.js';

/** In the words of `process.arch` and `process.platform`. */
interface Machine {
  readonly arch: string;
  readonly platform: string;
}

/** MPAI's names for each of Node's, the usual one first. */
const NAMES: Record<string, readonly string[]> = {
  ia32: ['x86'],
  x64: ['x86-64'],
  arm: ['ARM'],
  arm64: ['ARM64'],
  mips: ['MIPS'],
  mipsel: ['MIPS'],
  riscv64: ['RISC-V'],
  linux: ['Linux', 'Debian', 'Ubuntu', 'RedHat'],
  darwin: ['MacOS'],
  win32: ['Windows'],
  android: ['Android'],
};
const PORTABLE = ['Any', ''];
const MOST_NAMED = 8;

/** The first Implementation that runs on this machine. Throws `NoImplementation` if there is none. */
export function chooseImplementation(
  offered: readonly Implementation[],
  machine: Machine = process,
): Implementation {
  const { arch, platform } = machine;
  const chosen = offered.find((offer) => runsOn(machine, offer));
  if (chosen) return chosen;
  const offers = offered.slice(0, MOST_NAMED).map(describe).join(', ') || 'no Implementation';
  const more = offered.length > MOST_NAMED ? ' and more' : '';
  throw new TrustError(
    'NoImplementation',
    `it offers ${offers}${more}, and this machine is ${namesOf(platform)[0]} on ${namesOf(arch)[0]}`,
  );
}

/** The Destination of the first Implementation that can be used, unless that is one for this machine. */
export function chooseDestination(
  offered: readonly Implementation[],
  isPeer: (address: string) => boolean,
): string | undefined {
  return offered.find((offer) => (offer.destination ? isPeer(offer.destination) : runsOn(process, offer)))
    ?.destination;
}

function runsOn(
  { arch, platform }: Machine,
  { architecture, operatingSystem, destination }: Implementation,
): boolean {
  return !destination && fits(architecture, arch) && fits(operatingSystem, platform);
}

function namesOf(actual: string): readonly string[] {
  return NAMES[actual] ?? [actual];
}

function fits(stated: string, actual: string): boolean {
  return [...PORTABLE, ...namesOf(actual)].some((name) => name.toLowerCase() === stated.toLowerCase());
}

function describe({ architecture, operatingSystem, destination }: Implementation): string {
  const place = destination ? ` at the Destination ${quote(destination)}, which is no configured peer` : '';
  return `${quote(operatingSystem || 'Any')} on ${quote(architecture || 'Any')}${place}`;
}
