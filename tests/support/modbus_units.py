"""A Modbus unit with given registers, and a device's table for it."""

from pymodbus.constants import ExcCodes


def device(url, registers, **keys):
    quantities = {f"r{each}": {"holding_register": each} for each in registers}
    return {"modbus": {"url": url, "timeout": "60s", **keys}, "quantities": quantities}


def unit_with(registers, requests=None, otherwise=ExcCodes.ILLEGAL_ADDRESS, longest=125):
    async def respond(request):
        asked = range(request.address, request.address + request.count)
        if requests is not None:
            requests.append((asked.start, len(asked)))
        if len(asked) > longest:
            return ExcCodes.ILLEGAL_VALUE
        return [registers[each] for each in asked] if set(asked) <= set(registers) else otherwise

    return respond
