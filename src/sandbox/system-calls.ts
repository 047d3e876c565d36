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

/** The calls that `Withheld` is about. ARM64 has only `clone` for a new process. */
const CALLS = {
  clone: [56, 220],
  clone3: [435, 435],
  fork: [57, undefined],
  vfork: [58, undefined],
  socket: [41, 198],
  socketpair: [53, 199],
  bind: [49, 200],
  listen: [50, 201],
} as const;

/** What a program can be denied besides. */
export interface Withheld {
  /** New processes. Threads still start. */
  readonly children?: boolean;
  /** Taking a port of its choice, or waiting for connections. */
  readonly listening?: boolean;
  /** Every socket that could lead to another program without IP, such as a Unix socket in a shared folder. */
  readonly localSockets?: boolean;
}

/** The column of those tables, and the AUDIT_ARCH value of <linux/audit.h>. */
const ARCHITECTURES: Record<string, { column: 0 | 1; audit: number }> = {
  x64: { column: 0, audit: 0xc000003e },
  arm64: { column: 1, audit: 0xc00000b7 },
};

// From <linux/filter.h> and <linux/seccomp.h>.
const [LOAD, IF_EQUAL, IF_AT_LEAST, IF_ANY_BIT, RETURN] = [0x20, 0x15, 0x35, 0x45, 0x06];
const [NUMBER_OFFSET, ARCHITECTURE_OFFSET, FIRST_ARGUMENT, SECOND_ARGUMENT] = [0, 4, 16, 24];
const X32_CALLS = 0x40000000;
const ALLOW = 0x7fff0000;
const DENY = 0x00050000 | constants.errno.EPERM;
const NO_SUCH_CALL = 0x00050000 | constants.errno.ENOSYS;
const CLONE_THREAD = 0x10000;
/** IPv4, IPv6, and netlink, by which the resolver learns the machine's addresses. */
const IP_FAMILIES = [2, 10, 16];
/** Set in SOCK_DGRAM and SOCK_RAW. Such a pair could be connected anew, to any path. */
const DATAGRAMS = 2;

/** A seccomp program that denies those calls, and all calls made by another architecture's numbers. */
export function systemCallFilter(withheld: Withheld = {}): Uint8Array {
  const architecture = ARCHITECTURES[process.arch];
  if (!architecture)
    throw new TrustError('SandboxUnavailable', `there is no filter of system calls for ${process.arch}`);
  return Buffer.concat([
    instruction(LOAD, ARCHITECTURE_OFFSET),
    instruction(IF_EQUAL, architecture.audit, 1, 0),
    instruction(RETURN, DENY),
    instruction(LOAD, NUMBER_OFFSET),
    ...returnIf(IF_AT_LEAST, X32_CALLS, DENY),
    ...Object.values(DENIED).flatMap((numbers) => returnIf(IF_EQUAL, numbers[architecture.column], DENY)),
    ...withholding(withheld, architecture.column),
    instruction(RETURN, ALLOW),
  ]);
}

function withholding({ children, listening, localSockets }: Withheld, column: 0 | 1): Uint8Array[] {
  const [allow, deny] = [instruction(RETURN, ALLOW), instruction(RETURN, DENY)];
  // Each body ends in a verdict, so the call's number is still loaded for the next rule.
  const on = (call: keyof typeof CALLS, ...body: Uint8Array[]): Uint8Array[] => {
    const number = CALLS[call][column];
    return number === undefined ? [] : [instruction(IF_EQUAL, number, 0, body.length), ...body];
  };
  const [first, second] = [instruction(LOAD, FIRST_ARGUMENT), instruction(LOAD, SECOND_ARGUMENT)];
  const noChildren = [
    ...on('clone', first, ...returnIf(IF_ANY_BIT, CLONE_THREAD, ALLOW), deny),
    // A filter cannot read its flags. Told that it is absent, the C library makes threads with `clone`.
    ...on('clone3', instruction(RETURN, NO_SUCH_CALL)),
    ...on('fork', deny),
    ...on('vfork', deny),
  ];
  const onlyIp = [
    ...on('socket', first, ...IP_FAMILIES.flatMap((family) => returnIf(IF_EQUAL, family, ALLOW)), deny),
    ...on('socketpair', second, ...returnIf(IF_ANY_BIT, DATAGRAMS, DENY), allow),
  ];
  return [
    ...(children ? noChildren : []),
    ...(listening ? [...on('bind', deny), ...on('listen', deny)] : []),
    ...(localSockets ? onlyIp : []),
  ];
}

function returnIf(test: number, value: number, verdict: number): Uint8Array[] {
  return [instruction(test, value, 0, 1), instruction(RETURN, verdict)];
}

function instruction(operation: number, value: number, skipIfTrue = 0, skipIfFalse = 0): Uint8Array {
  const bytes = Buffer.from([operation, 0, skipIfTrue, skipIfFalse, 0, 0, 0, 0]);
  bytes.writeUInt32LE(value, 4);
  return bytes;
}
