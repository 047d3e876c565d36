import { constants } from 'node:os';
import { TrustError } from '../errors.js';

/** The system calls that a module is denied, with their numbers on x86-64 and on ARM64. */
const DENIED = {
  // They would take over the sandbox's first process, whose death ends all the others.
  ptrace: [101, 117],
  process_vm_writev: [311, 271],
  // It would undo the limit on CPUs.
  sched_setaffinity: [203, 122],
  // They hold memory that belongs to no process.
  memfd_create: [319, 279],
  memfd_secret: [447, 447],
  shmget: [29, 194],
  msgget: [68, 186],
  semget: [64, 190],
  // The kernel's keyrings are inherited from the Controller.
  add_key: [248, 217],
  request_key: [249, 218],
  keyctl: [250, 219],
  // Its operations pass no filter.
  io_uring_setup: [425, 425],
} as const;

/** The column of that table, and the AUDIT_ARCH value of <linux/audit.h>. */
const ARCHITECTURES: Record<string, { column: 0 | 1; audit: number }> = {
  x64: { column: 0, audit: 0xc000003e },
  arm64: { column: 1, audit: 0xc00000b7 },
};

// From <linux/filter.h> and <linux/seccomp.h>.
const [LOAD, IF_EQUAL, IF_AT_LEAST, RETURN] = [0x20, 0x15, 0x35, 0x06];
const [NUMBER_OFFSET, ARCHITECTURE_OFFSET] = [0, 4];
const X32_CALLS = 0x40000000;
const ALLOW = 0x7fff0000;
const DENY = 0x00050000 | constants.errno.EPERM;

/** A seccomp program that denies those calls, and all calls made by another architecture's numbers. */
export function systemCallFilter(): Uint8Array {
  const architecture = ARCHITECTURES[process.arch];
  if (!architecture)
    throw new TrustError('SandboxUnavailable', `there is no filter of system calls for ${process.arch}`);
  const deny = instruction(RETURN, DENY);
  const denyIf = (test: number, value: number) => [instruction(test, value, 0, 1), deny];
  return Buffer.concat([
    instruction(LOAD, ARCHITECTURE_OFFSET),
    instruction(IF_EQUAL, architecture.audit, 1, 0),
    deny,
    instruction(LOAD, NUMBER_OFFSET),
    ...denyIf(IF_AT_LEAST, X32_CALLS),
    ...Object.values(DENIED).flatMap((numbers) => denyIf(IF_EQUAL, numbers[architecture.column])),
    instruction(RETURN, ALLOW),
  ]);
}

function instruction(operation: number, value: number, skipIfTrue = 0, skipIfFalse = 0): Uint8Array {
  const bytes = Buffer.from([operation, 0, skipIfTrue, skipIfFalse, 0, 0, 0, 0]);
  bytes.writeUInt32LE(value, 4);
  return bytes;
}
