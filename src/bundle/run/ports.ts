// How AIM Metadata names a bundle, and its tools.
import { quote, TrustError } from '../../errors.js';
import type { BundleDetails } from '../../generated/types.js';
import type { Module } from '../../metadata/workflow.js';

export const SCHEME = 'mcp:';
const ARGUMENTS = 'MCP-ARG-V1.0';
export const RESULT = 'MCP-RES-V1.0';

/** The `name` or `name@version` after `mcp:` in a module's first BinaryName. */
export function bundleNamedBy({ implementations: [first] }: Module): string | undefined {
  return first?.binaryName.startsWith(SCHEME) ? first.binaryName.slice(SCHEME.length) : undefined;
}

/** Each tool that a module uses is an input and an output of its name. Returns those names. */
export function toolsUsedBy({ name: module, inputs, outputs }: Module): string[] {
  for (const [ports, type, others] of [
    [inputs, ARGUMENTS, outputs],
    [outputs, RESULT, inputs],
  ] as const) {
    const odd = ports.find(
      ({ name, dataTypes }) => dataTypes.join() !== type || !others.some((other) => other.name === name),
    );
    if (odd)
      throw new TrustError(
        'MalformedMetadata',
        `${quote(module)} is a bundle, so ${quote(odd.name)} must be an input of ${ARGUMENTS} and an output of ${RESULT}`,
      );
  }
  return inputs.map(({ name }) => name);
}

/** AIM Metadata with a pair of ports for each tool. All are optional, so a workflow wires those that it needs. */
export function metadataOf({ bundle: { name, version }, tools, hiddenTools }: BundleDetails): object {
  const port = (Name: string, Direction: string, RecordType: string) => ({
    Name,
    Direction,
    RecordType,
    IsOptional: true,
  });
  return {
    Header: 'AIF-AMM-V3.0',
    Identifier: { Specification: { Name: name, Version: version } },
    APIProfile: 'Secure',
    Ports: [...tools, ...hiddenTools].flatMap((tool) => [
      port(tool, 'InputOutput', ARGUMENTS),
      port(tool, 'OutputInput', RESULT),
    ]),
    Implementations: [{ BinaryName: `${SCHEME}${name}@${version}` }],
  };
}
