<!DOCTYPE node PUBLIC "-//freedesktop//DTD D-BUS Object Introspection 1.0//EN"
  "http://www.freedesktop.org/standards/dbus/1.0/introspect.dtd">
<node>
  <!--
    org.ledbld1.Simulator:

    Controls a panel's simulated hardware: injects faults and input events, sets sensor values, and
    reads the state of the chip model. Each panel object has this interface only if the daemon runs
    in simulation mode.
  -->
  <interface name="org.ledbld1.Simulator">
    <!-- LedCurrentMa: The average LED current in milliamperes, summed over all strings. -->
    <property name="LedCurrentMa" type="d" access="read"/>

    <!-- Violations: The datasheet rules that the daemon has violated, each as "rule: detail". -->
    <property name="Violations" type="as" access="read"/>

    <!-- AmbientLux: The illuminance at the simulated light sensor, from 0 to 1000000 lux. -->
    <property name="AmbientLux" type="d" access="readwrite"/>

    <!-- TemperatureC: The simulated sensor's temperature, from -273 to 1000 degrees Celsius. -->
    <property name="TemperatureC" type="d" access="readwrite"/>

    <!--
      DisplayBlanked: Whether the simulated display is blanked. It affects a panel that has a
      [backlight] or [display] table, or chip = "kernel".
    -->
    <property name="DisplayBlanked" type="b" access="readwrite"/>

    <!--
      NightLine: Whether the simulated GPIO line night.line is active, which selects night mode.
    -->
    <property name="NightLine" type="b" access="readwrite"/>

    <!--
      DeviceBrightness: The raw value in the brightness attribute of the simulated kernel backlight
      device, from 0 to 255 with the default driver. Setting it simulates a write by another
      program. On a panel without chip = "kernel", it reads 0 and a write fails with NotSupported.
    -->
    <property name="DeviceBrightness" type="u" access="readwrite"/>

    <!--
      DevicePower: Like DeviceBrightness, but for the bl_power attribute, in which 0 means on.
    -->
    <property name="DevicePower" type="u" access="readwrite"/>

    <!--
      DeviceDriver: The kernel driver that is simulated for that device, initially pwm-backlight.
      Setting it removes the device and creates a new one. An unknown name fails with InvalidArgs,
      and the message lists the valid names. On a panel without chip = "kernel", it is empty and a
      write fails with NotSupported.
    -->
    <property name="DeviceDriver" type="s" access="readwrite"/>

    <!--
      InjectFault:
      @kind: A chip fault: led-open, led-short, output-short, over-current, over-voltage, thermal,
        undervoltage or diode-open. Or a host fault: io-error, line-lost, pwm-lost or vout-sensor.
      @duration_ms: How long the cause lasts, or 0 for until ClearFaults. line-lost and pwm-lost are
        single events, and ignore it.

      Injects a fault. Fails with InvalidArgs for an unknown kind, and with NotSupported for a host
      fault in a device that the panel does not have.
    -->
    <method name="InjectFault">
      <arg name="kind" type="s" direction="in"/>
      <arg name="duration_ms" type="u" direction="in"/>
    </method>

    <!--
      SendInput:
      @key: touch, up, down or toggle.
      @phase: press or release.
      @delivered: Whether applications would have received the event.

      Sends an event from a simulated input device. That device takes the first name other than "*"
      in idle.devices for a touch, and in keys.devices for a key (idle.devices without [keys]).
    -->
    <method name="SendInput">
      <arg name="key" type="s" direction="in"/>
      <arg name="phase" type="s" direction="in"/>
      <arg name="delivered" type="b" direction="out"/>
    </method>

    <!--
      ClearFaults: Removes the causes of all injected faults. A fault that the chip has latched
      remains until the chip is reset.
    -->
    <method name="ClearFaults"/>
  </interface>
</node>
