<!DOCTYPE node PUBLIC "-//freedesktop//DTD D-BUS Object Introspection 1.0//EN"
  "http://www.freedesktop.org/standards/dbus/1.0/introspect.dtd">
<node>
  <!--
    org.ledbld1.Simulator:

    The far side of a panel's pins. Each panel has it in a simulated run, and in no other.
  -->
  <interface name="org.ledbld1.Simulator">
    <!-- LedCurrentMa: The average current, summed over all strings. -->
    <property name="LedCurrentMa" type="d" access="read"/>

    <!-- Violations: The datasheet rules that the host has broken, each as "rule: detail". -->
    <property name="Violations" type="as" access="read"/>

    <!-- AmbientLux: What the light sensor sees. -->
    <property name="AmbientLux" type="d" access="readwrite"/>

    <!-- TemperatureC: What the temperature sensor sees. -->
    <property name="TemperatureC" type="d" access="readwrite"/>

    <!-- DisplayBlanked: Acts on a panel with [backlight] or [display], and on a kernel panel. -->
    <property name="DisplayBlanked" type="b" access="readwrite"/>

    <!-- NightLine: True while the line is active. Acts on a panel with night.line. -->
    <property name="NightLine" type="b" access="readwrite"/>

    <!--
      DeviceBrightness: The brightness file of a kernel panel's device, from 0 to 255 with the
      usual driver. Setting it is a write by another program. It is 0 on any other panel.
    -->
    <property name="DeviceBrightness" type="u" access="readwrite"/>

    <!-- DevicePower: The same for the file bl_power, in which 0 is on. -->
    <property name="DevicePower" type="u" access="readwrite"/>

    <!--
      DeviceDriver: The model behind that device, which is pwm-backlight at first. Setting it takes
      the device away, and gives a new one. An unknown name gives an error that lists the models.
    -->
    <property name="DeviceDriver" type="s" access="readwrite"/>

    <!--
      InjectFault:
      @kind: led-open, led-short, output-short, over-current, over-voltage, thermal, undervoltage
        or diode-open for the chip; io-error, line-lost, pwm-lost or vout-sensor for the host.
      @duration_ms: How long the cause lasts. 0 lasts until ClearFaults. line-lost and pwm-lost
        happen once, and ignore it.

      Gives NotSupported for a device that the panel does not have.
    -->
    <method name="InjectFault">
      <arg name="kind" type="s" direction="in"/>
      <arg name="duration_ms" type="u" direction="in"/>
    </method>

    <!--
      SendInput:
      @key: touch, up, down or toggle.
      @phase: press or release.
      @delivered: Whether applications got it.

      It comes from a device that has the name which the panel's [idle] or [keys] gives first.
    -->
    <method name="SendInput">
      <arg name="key" type="s" direction="in"/>
      <arg name="phase" type="s" direction="in"/>
      <arg name="delivered" type="b" direction="out"/>
    </method>

    <!-- ClearFaults: Removes the causes. A latch stays until the chip is reset. -->
    <method name="ClearFaults"/>
  </interface>
</node>
