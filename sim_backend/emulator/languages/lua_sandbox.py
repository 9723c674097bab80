"""A Lua interpreter that sees an instrument's object tree, and no files, system or Python."""

from collections.abc import Callable, Iterable
from typing import Any

from lupa import lua51

_MOST_BYTES = 64 * 2**20

# Scripts get only `env`. The two Python functions stay in closures, and only plain values cross them.
_PRELUDE = """
local lookup, invoke = ...
local MOST_TICKS, INSTRUCTIONS_A_TICK, MOST_CALLS, MOST_CHUNKS = 2000, 10000, 150000, 2000
local ticks, calls, halted = 0, 0, nil
local paths, env, chunks, cached = {}, nil, {}, 0
string.dump = nil

local function halt(reason)
  halted = reason
  error(reason, 0)
end

local function tick()
  ticks = ticks + 1
  if ticks > MOST_TICKS then halt("the script ran too long") end
end

local function results(status, ...)
  if status == "ok" then return ... end
  if status == "halt" then halt((...)) end
  error((...), 0)
end

local function call(action, path, ...)
  calls = calls + 1
  if calls > MOST_CALLS then halt("the script ran too long") end
  local count, arguments = select("#", ...), {...}
  for index = 1, count do
    local value = arguments[index]
    if type(value) == "function" then value = tostring(value) end
    arguments[index] = paths[value] or value
  end
  return results(invoke(action, path, unpack(arguments, 1, count)))
end

local node
local function member(path)
  local kind, value = lookup(path)
  if kind == "function" then return function(...) return call("call", path, ...) end end
  if kind == "node" then return node(path) end
  return value, kind == "attribute"
end

function node(path)
  local fixed, attributes = {}, {}
  local proxy = setmetatable({}, {
    __index = function(_, key)
      if fixed[key] ~= nil then return fixed[key] end
      if attributes[key] then return call("get", attributes[key]) end
      local child = path .. "." .. tostring(key)
      local value, is_attribute = member(child)
      if is_attribute then
        attributes[key] = child
        return call("get", child)
      end
      if value == nil and type(key) == "number" then return call("index", path, key) end
      fixed[key] = value
      return value
    end,
    __newindex = function(_, key, value) call("set", path .. "." .. tostring(key), value) end,
  })
  paths[proxy] = path
  return proxy
end

local function unless_halted(...)
  if halted then error(halted, 0) end
  return ...
end

local function copy(source)
  local target = {}
  for key, value in pairs(source) do target[key] = value end
  return target
end

local function restart()
  paths, chunks, cached = {}, {}, 0
  env = {
    assert = assert, error = error, ipairs = ipairs, next = next, pairs = pairs, tonumber = tonumber,
    tostring = tostring, type = type, unpack = unpack,
    math = copy(math), string = copy(string), table = copy(table),
    pcall = function(...) return unless_halted(pcall(...)) end,
  }
  setmetatable(env, {__index = function(_, name)
    local value = type(name) == "string" and member(name) or nil
    if value ~= nil then rawset(env, name, value) end
    return value
  end})
end

local function compile(source)
  if chunks[source] then return chunks[source] end
  if source:byte(1) == 27 then return nil, "unexpected symbol" end
  local chunk, problem = loadstring(source, "=line")
  if not chunk then return nil, problem end
  if cached >= MOST_CHUNKS then chunks, cached = {}, 0 end
  chunks[source], cached = setfenv(chunk, env), cached + 1
  return chunk
end

local function run(source, name)
  local chunk, problem = compile(source)
  if not chunk then return "syntax", problem end
  if name then
    env[name] = setmetatable({run = chunk}, {__call = function() return chunk() end})
    return "ok", ""
  end
  ticks, calls, halted = 0, 0, nil
  debug.sethook(tick, "", INSTRUCTIONS_A_TICK)
  local ok, problem = pcall(chunk)
  debug.sethook()
  if ok then return "ok", "" end
  return "runtime", tostring(problem)
end

return restart, run
"""


def _no_attributes(*_: object) -> None:
    raise AttributeError


class LuaSandbox:
    """TSP is Lua 5.0. Version 5.1 is the nearest on offer, and like it has only floating-point numbers.

    `lookup(path)` gives a kind ("function", "node", "attribute", "constant" or None) and a constant's value.
    `invoke(action, path, *values)` gives "ok" and results, or "error" or "halt" and a reason.
    """

    def __init__(self, lookup: Callable[[str], tuple[str | None, Any]], invoke: Callable[..., tuple[Any, ...]]) -> None:
        self._runtime = lua51.LuaRuntime(
            encoding="latin-1",
            register_eval=False,
            register_builtins=False,
            unpack_returned_tuples=True,
            attribute_filter=_no_attributes,
            max_memory=_MOST_BYTES,
        )
        self._restart, self._run = self._runtime.execute(_PRELUDE, lookup, invoke)
        self.restart()

    def restart(self) -> None:
        """Forget every variable and script."""
        self._restart()

    def table(self, values: Iterable[float]) -> Any:
        return self._runtime.table_from(list(values))

    def run(self, source: str, store_as: str | None = None) -> tuple[str, str]:
        """Run a chunk, or store it as a named script. Gives "ok", "syntax" or "runtime", and the problem."""
        try:
            outcome: tuple[str, str] = self._run(source, store_as)
        except lua51.LuaError as error:
            return "runtime", str(error) or "not enough memory"
        return outcome
